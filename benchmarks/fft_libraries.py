"""The mesh method's own transform against SciPy's and ducc0's, along one axis of its grid.

python -m benchmarks.fft_libraries
"""

import timeit

import ducc0
import numba
import scipy.fft

from ase_mmm2d._engine.mesh.fft import plan_transform, transform
from ase_mmm2d._runtime.simd import LANES, aligned_zeros, load, store


@numba.njit(_nrt=False)
def ours(rows, plan, planes):
    """In place; the last row is spare."""
    length = len(plan.twiddles) * planes
    spare = len(rows) - length
    for row in range(0, spare, length):
        if transform(rows, row, spare, planes, plan, -1.0) == spare:
            for at in range(0, length, LANES):
                store(rows, row + at, load(rows, spare + at))


def compare(shape):
    rows = aligned_zeros((shape[0] + 1, *shape[1:]))
    grid = rows[:-1]
    packed, plan = grid.view(complex), plan_transform(shape[1])
    codes = {
        "ours": lambda: ours(rows.reshape(-1), plan, shape[2]),
        "scipy": lambda: scipy.fft.fft(packed, axis=1, overwrite_x=True),
        "ducc0": lambda: ducc0.fft.c2c(packed, axes=(1,), out=packed),
    }
    times = {name: min(timeit.repeat(code, number=1, repeat=30)) for name, code in codes.items()}
    print(shape, *(f"{name} {time / grid.size * 1e9:.2f}" for name, time in times.items()))


if __name__ == "__main__":
    print("ns for each grid point")
    for shape in ((18, 18, 24), (40, 40, 48), (90, 90, 16), (80, 80, 88), (300, 300, 16)):
        compare(shape)
