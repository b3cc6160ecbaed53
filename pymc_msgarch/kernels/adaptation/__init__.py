"""What the default moves learn while tuning, and where chains start. Kept draws never adapt.

Start with `tuning`.
"""
