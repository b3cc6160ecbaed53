"""Questions that take several fits: how many regimes, and how much is the prior.

Start with `fits`, which both share.
"""
