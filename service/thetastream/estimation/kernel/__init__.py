"""The per-observation recursion, compiled by numba. docs/methods.md explains the method.

Results must be the same, bit for bit, on every processor. So the kernel uses only arithmetic that
IEEE 754 rounds exactly: no fast-math, no BLAS, and not even the C library's exp and log. It never
allocates, and every loop has a bound that no stored number can raise.

With NUMBA_DISABLE_JIT=1 it runs as plain Python, and gives the same bits.
"""
