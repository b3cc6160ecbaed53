"""The order of the default sampler's moves.

Start with `cycle`.
"""
