"""How the surrogates are learned while tuning, and where chains start. Kept draws never adapt.

Start with `tuning`.
"""
