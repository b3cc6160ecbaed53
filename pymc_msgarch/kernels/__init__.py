"""Numerical kernels: NumPy and Numba only, functions of arrays and a Generator.

Start with `state`, the arrays that they exchange. Imports point down this list:

    precompile       a toy run that fills the cache of compiled code
    sweep            the order of the default sampler's moves
    adaptation       how their surrogates are learned while tuning
    moves            the moves themselves
    pseudo_marginal  likelihoods with the paths integrated out, and surrogates for them
    comovement | gibbs | lookahead | marginal | posterior
    model            the recursion, the likelihood given paths, and the prior
    shocks           one module for each family of shocks
    numerics         nothing of the model
"""
