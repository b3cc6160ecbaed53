"""What the default moves work with: unbiased likelihood estimates, and approximations to them.

Start with `estimates`, which says why the moves are exact, then `laplace`.
"""
