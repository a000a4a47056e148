"""What a restart file costs in a loop of short calls, in time and in space.

python -m benchmarks.restarts [CALLS]
"""

import sys
import tempfile
from pathlib import Path

from ase import units

from ase_mmm2d import SlabDynamics

from .films import frame, with_model
from .timing import timed


def job(calls, restart):
    """The seconds of the first and of the last tenth of the calls, and of the whole job."""
    atoms, tenths = with_model(frame("water-1k")[:300], tolerance=1e-3, threads=1), []

    def script():
        dynamics = SlabDynamics(atoms, 2 * units.fs, 300, rng=0, restart=restart)
        for _ in range(10):
            tenths.append(timed(lambda: [dynamics.run(2) for _ in range(calls // 10)]))

    whole = timed(script)
    return tenths[0], tenths[-1], whole


def main(calls=10_000):
    job(10, None)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        path = Path(folder, "run.restart")
        for name, restart in ("no file", None), ("first job", path), ("second job", path):
            first, last, whole = job(calls, restart)
            print(f"{name}: {whole:.1f} s; a call takes", end=" ")
            print(f"{1e4 * first / calls:.2f} ms at first, and {1e4 * last / calls:.2f} ms at last")
        print(f"a stage takes {path.stat().st_size / calls / (300 * 48):.2f} frames")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
