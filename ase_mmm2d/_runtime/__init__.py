"""Compiling, vectors, threads and MPI ranks. There is no physics here.

Start with `jit`, which makes a function a kernel, and `team`, which shares work among threads and
ranks. Below that are `threads`, their `board`, and the `binding` of kernels. `simd` is the vector
type. Only this folder imports Numba.
"""
