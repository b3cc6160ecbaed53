"""Beyond the data: later periods, their risk, and new series.

Start with `forecast`.
"""
