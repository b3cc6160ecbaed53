"""The market multiplier: a known factor on each return, built from the panel's past.

Start with `market`.
"""
