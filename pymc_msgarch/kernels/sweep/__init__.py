"""The order of the default sampler's moves, and how many attempts each makes.

Start with `cycle`.
"""
