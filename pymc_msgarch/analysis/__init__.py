"""Trace in, labelled arrays out.

Start with `regimes`.
"""
