"""The default sampler's Metropolis moves. All but `given_paths` integrate the paths out.

Start with `move`, which says what one is, then `gamma_beta`, the simplest.
"""
