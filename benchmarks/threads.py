"""What threads gain on this machine, and the most that any number of them could.

python -m benchmarks.threads gain [SYSTEM ...]     # for as many threads as there are cores
python -m benchmarks.threads bound [SYSTEM ...]    # for 2 to 32, on any machine
python -m benchmarks.threads crowded [SYSTEM ...]  # more threads than cores
"""

import contextlib
import sys
import time
from unittest import mock

import numpy as np
from ase import units

from ase_mmm2d import SlabDynamics, Thermostat
from ase_mmm2d._runtime import board, pinning, team
from ase_mmm2d._runtime.machine import usable_cores
from ase_mmm2d._runtime.threads import Crew

from .models import MODELS
from .timing import thread_counts, timed

_ROUNDS, _SECONDS = 7, 1.0  # a virtual core that has been idle takes a while to reach its speed
_LEAST_STEPS = 40  # so that each turn has its share of new neighbour lists


def run_of(name, threads, **options):
    thermostats = [Thermostat(300, 500 * units.fs)]
    atoms = MODELS[name](threads=threads, **options)
    dynamics = SlabDynamics(atoms, 2 * units.fs, thermostats=thermostats, rng=0, progress=False)
    if name == "stress":
        dynamics.attach(lambda: atoms.calc.get_stress())
    dynamics.run(_LEAST_STEPS)
    return dynamics.run


def steps_for(run):
    return max(_LEAST_STEPS, round(_SECONDS * _LEAST_STEPS / timed(lambda: run(_LEAST_STEPS))))


def ratios(name, counts):
    """The runs take turns. Gives the first one's step, and its median time over each other's."""
    runs = [run_of(name, threads) for threads in counts]
    steps = steps_for(runs[0])
    first, *others = np.transpose(
        [[timed(lambda r=r: r(steps)) for r in runs] for _ in range(_ROUNDS)]
    )
    return 1e3 * np.median(first) / steps, [np.median(first / times) for times in others]


def gain(name):
    counts = thread_counts()
    step, gains = ratios(name, counts)
    texts = (f"{n} threads {gain:.2f}×" for n, gain in zip(counts[1:], gains, strict=True))
    print(f"{name}: one thread {step:.2f} ms; {', '.join(texts)}", flush=True)


def crowded(name):
    """Each count has its own parts. The second figure is for cores that are taken unseen."""
    cores = usable_cores()
    counts = [cores, *(count for count in (3, 8, 16) if count > cores)]
    found = [ratios(name, counts)[1]]
    with mock.patch.object(team, "usable_cores", lambda: max(counts)):
        team.team_for.cache_clear()
        found.append(ratios(name, counts)[1])
    team.team_for.cache_clear()
    texts = (
        f"{n}: {1 / a:.2f} and {1 / b:.2f}" for n, a, b in zip(counts[1:], *found, strict=True)
    )
    print(f"{name}, time over that with {cores} threads; {'; '.join(texts)}", flush=True)


class OneByOne:
    """Lets the caller do each job's parts one after another, and times their compiled code."""

    def __init__(self, threads):
        self._threads = threads
        self.in_parts = self.longest = self.own_cost = self._in_python = self._compiled = 0.0

    @contextlib.contextmanager
    def installed(self):
        def start(crew, job, kind, cursors, held, slot):
            began, (first, end, count), times = time.perf_counter(), job.parts, []
            crew._jobs[slot], lines = (job, held), crew._lines[board.URGENT]
            results = np.empty((end - first, board.LINE), np.int64)
            for n, part in enumerate(range(first, end)):
                board.post(crew._board, board.URGENT, kind, cursors[n:], (part, part + 1, count), 1)
                times.append(self._time(crew))
                results[n] = lines[0]
            lines[: end - first], crew._jobs[slot] = results, None
            self.in_parts += sum(times)
            self.longest += max(*times, sum(times) / self._threads)
            self.own_cost += time.perf_counter() - began - sum(times) - self._in_python
            self._in_python = 0.0

        def timing(code):
            def call(*arguments):
                self._compiled -= time.perf_counter()
                result = code(*arguments)
                self._compiled += time.perf_counter()
                return result

            return call

        patch, codes = mock.patch.object, pinning._compiled
        with (
            patch(Crew, "start", start),
            patch(Crew, "finish", lambda *_: None),
            mock.patch.dict(codes, {key: timing(code) for key, code in codes.items()}),
        ):
            yield

    def _time(self, crew):
        """A part in Python makes neighbour lists, with kernels that it pins anew."""
        began = time.perf_counter()
        line = board.work(crew._board, 0, board.URGENT)
        if line < 0:
            return time.perf_counter() - began
        self._compiled = 0.0
        crew._do_in_python(line)
        self._in_python += time.perf_counter() - began - self._compiled
        board.work(crew._board, 0, board.URGENT)
        return self._compiled


def bound(name):
    """A step takes at least its time outside the parts, and for each job its longest part.

    If there are more parts than threads, a job takes at least a thread's share of them all.
    """
    alone = run_of(name, 1)
    steps = steps_for(alone)
    print(f"{name}: threads, share outside the parts, all parts over one thread, gain at most")
    for threads in (2, 4, 8, 16, 32):
        run, rounds = run_of(name, threads), []
        for _ in range(5):
            with (clock := OneByOne(threads)).installed():
                whole = timed(lambda run=run: run(steps))
            outside = whole - clock.own_cost - clock.in_parts
            rounds.append(
                np.array([outside, clock.in_parts, clock.longest]) / timed(lambda: alone(steps))
            )
        outside, in_parts, longest = np.median(rounds, axis=0)
        print(
            f"{threads:4d} {outside:6.3f} {in_parts:5.2f} {1 / (outside + longest):5.1f}",
            flush=True,
        )


if __name__ == "__main__":
    section, *names = sys.argv[1:] or ["gain"]
    for name in names or MODELS:
        {"gain": gain, "bound": bound, "crowded": crowded}[section](name)
