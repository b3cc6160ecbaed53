"""The steps that the default sampler adds to the paper's.

Start with `integrated`.
"""
