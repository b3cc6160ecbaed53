"""The law of the shocks, which have mean zero and variance one. Each family has a module.

Start with `density`, which is all that other kernels call, and says what a family must provide.
"""
