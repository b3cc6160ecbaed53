"""The default sampler's Metropolis moves. All but `given_paths` integrate the paths out.

Start with `series_hmc`, the simplest, then `reallocation`.
"""
