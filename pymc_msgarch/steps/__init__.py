"""The step methods: each reads PyMC's point, calls a kernel, and returns a new point.

Start with `sweep`, which lists them in order, then `base`.
"""
