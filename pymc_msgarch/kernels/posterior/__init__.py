"""What runs after a fit: the filter, forecasts, tail risk and the point partition.

Start with `filter`.
"""
