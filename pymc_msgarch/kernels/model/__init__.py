"""The model's algebra: the variance recursion, the likelihood given the paths, and the prior.

Start with `recursion`, then `periods` and `likelihood`.
"""
