"""The likelihood with the paths summed out on a grid, for `MarginalMSGARCH`.

Start with `likelihood`.
"""
