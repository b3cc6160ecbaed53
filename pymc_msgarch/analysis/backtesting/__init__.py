"""Scoring forecasts on later rows, with or without refits.

Start with `backtest`.
"""
