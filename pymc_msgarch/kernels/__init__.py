"""Private numerical kernels: NumPy and Numba only, functions of arrays and a Generator."""
