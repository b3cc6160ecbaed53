"""Checks and conversions of what users pass: numbers, dates, names of series and presets."""
