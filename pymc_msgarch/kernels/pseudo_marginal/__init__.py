"""What the default moves work with: the series' likelihoods, and approximations to them.

Start with `workspace`, then `estimates`, which says why the moves are exact, then `laplace`.
"""
