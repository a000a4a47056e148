"""How a team deals parts to threads."""

import threading
import time

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._runtime import team as teams
from ase_mmm2d._runtime.binding import Part
from ase_mmm2d._runtime.chains import Chains, can_bind
from ase_mmm2d._runtime.dealing import END_BATCH, FIRST_BATCH, HIGH, LOW, deal
from ase_mmm2d._runtime.jit import kernel
from ase_mmm2d._runtime.simd import LANES, poll
from ase_mmm2d._runtime.team import Team, Workers, share_of
from ase_mmm2d._runtime.threads import abandon_jobs

PATIENCE = 60  # s; only a failing test waits
with_threads = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="the caller does all parts")


@pytest.fixture(autouse=True, scope="module")
def _with_many_cores():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(teams, "usable_cores", lambda: 64)
        yield


@kernel
def _mark(part: Part, marks, flag, factor):
    first, end = share_of(part, len(marks))
    for n in range(first, end):
        marks[n] += 1
    return part.number, factor * part.count if flag else 0.0


@kernel
def _count(_: Part, counts, column, until, back):
    counts[column] += 1
    return back if counts[column] < until else 0


@kernel
def _until_stopped(_: Part, counts, stop):
    counts[0] += 1
    return 0 if poll(stop) else 1


@kernel
def _check(part: Part, number):
    if part.number == number:
        raise AssertionError


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(1e-3)


@with_threads
def test_this_numba_lets_kernels_be_bound():
    assert can_bind()


@given(st.integers(1, 17), st.integers(0, 300), st.sampled_from([1e-5, 1e-3, 1e-2, 10.0]))
def test_the_parts_of_a_kernel_cover_an_array_once(threads, count, seconds):
    team, marks = Team(Workers(threads), seconds), np.zeros(count)
    assert team.each(_mark, marks, True, 0.5) == [(n, team.size / 2) for n in range(team.size)]
    assert (marks == 1).all()


@given(st.integers(1, 6), st.lists(st.sampled_from([1e-5, 1e-3, 1e-2, 10.0]), max_size=9))
def test_chains_make_all_their_calls_in_the_background_and_among_other_jobs(threads, durations):
    started = []
    for seconds in durations:
        team = Team(Workers(threads), seconds)
        counts = np.zeros((team.size, 3))
        calls = {
            n: [(_count, own, 0, 0, 0), (_count, own, 1, 50 + n, 2), (_count, own, 2, 7, 1)]
            for n, own in enumerate(counts)
        }
        started.append((counts, team.start_chains(Chains(calls))))
    assert Team(Workers(threads), 1e-2, in_python=True).run(abs) == {n: n for n in range(threads)}
    for counts, finish in started:
        finish()
        assert counts.tolist() == [[50 + n, 50 + n, 7] for n in range(len(counts))]


@given(st.integers(1, 6), st.sampled_from([1e-2, 10.0]))
def test_no_more_threads_work_than_allowed(threads, seconds):
    working, crowds = set(), []

    def task(part):
        working.add(part)
        np.sort(np.sin(np.arange(5000.0)))  # lets go of the GIL
        crowds.append(len(working))
        working.remove(part)

    Team(Workers(6), 1e-2).run(abs)  # so that there are more helpers
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(teams, "usable_cores", lambda: threads)
        Team(Workers(12), seconds, in_python=True).run(task)
    assert len(crowds) == 12 and max(crowds) <= threads


def endless_job():
    team, counts = Team(Workers(2), 1e-3), np.zeros((2, 16))
    calls = {n: [(_until_stopped, counts[n], team.stop)] for n in range(2)}
    return team, counts, team.start_chains(Chains(calls))


@with_threads
def test_a_helper_works_ahead_and_puts_that_aside_for_a_newer_job():
    both_at_work = threading.Barrier(2)

    def together(part):
        both_at_work.wait(PATIENCE)
        return threading.get_ident()

    team, counts, finish = endless_job()
    wait_until(counts.any)
    assert len(set(Team(Workers(2), 1e-3).run(together).values())) == 2
    before = counts.sum()
    wait_until(lambda: counts.sum() > before)
    team.stop[0] = 1
    finish()


@with_threads
def test_abandoned_work_is_stopped_and_cannot_pass_for_done():
    _, counts, finish = endless_job()
    wait_until(counts.any)
    abandon_jobs()
    before = counts.sum()
    assert Team(Workers(2), 1e-3).run(abs) == {0: 0, 1: 1}
    assert counts.sum() == before
    with pytest.raises(AssertionError):
        finish()


@with_threads
def test_the_helpers_end_with_their_caller():
    before = set(threading.enumerate())
    caller = threading.Thread(target=lambda: Team(Workers(4), 1e-2).run(abs))
    caller.start(), caller.join()
    wait_until(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_check_that_fails_in_a_kernel_is_raised(threads):
    team = Team(Workers(threads), 1e-3)
    with pytest.raises(AssertionError):
        team.each(_check, threads - 1)
    with pytest.raises(AssertionError):
        team.run_chains(Chains({n: [(_check, threads - 1)] for n in range(threads)}))


def test_the_first_parts_error_is_raised_whichever_thread_met_it():
    def task(part):
        if part:
            raise ValueError(f"part {part}")

    with pytest.raises(ValueError, match="part 1"):
        Team(Workers(4), 1e-2).run(task)


def test_a_part_may_use_a_team_itself():
    team = Team(Workers(3), 1e-3)
    assert team.run(lambda _: team.total(_mark, np.zeros(9), True, 1.0)) == dict.fromkeys(
        range(3), (3, 9.0)
    )


@given(st.integers(1, 9), st.integers(1, 60), st.integers(2, 4), st.integers(0, 99))
def test_each_atom_of_a_dealt_row_has_one_owner_and_each_row_counts_once(parts, count, width, seed):
    atoms = np.random.default_rng(seed).integers(0, 25, (count, width))
    rows, is_real, counts, hands = deal(atoms, parts)
    written = np.zeros(atoms.shape)
    for hand in hands:
        places = slice(LANES * hand[FIRST_BATCH], LANES * hand[END_BATCH])
        own = rows[places][is_real[places]]
        written[own] += (hand[LOW] <= atoms[own]) & (atoms[own] < hand[HIGH])
    assert (written == 1).all() and (np.bincount(rows, counts) == 1).all()
