"""What the default moves learn while tuning, and where chains start. None of it touches a draw.

Start with `tuning`.
"""
