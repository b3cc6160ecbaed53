"""Compilation, SIMD lanes, elementary functions and random variates; nothing of the model.

Start with `jit`, then `lanes`.
"""
