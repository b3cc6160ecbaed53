"""Sticks and allocations under any likelihood.

Start with `step`.
"""
