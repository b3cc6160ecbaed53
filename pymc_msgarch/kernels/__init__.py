"""Numerical kernels: NumPy and Numba only, functions of arrays and a Generator.

Start with `state`, the arrays that they exchange. Imports point down this list:

    sweep            the order of the default sampler's moves
    adaptation       what those learn while tuning
    moves            the moves themselves
    pseudo_marginal  likelihood estimates, with the paths integrated out
    comovement | gibbs | lookahead | marginal | posterior
    model            the recursion, the likelihood given paths, and the prior
    shocks           one module for each family of shocks
    numerics         nothing of the model
"""
