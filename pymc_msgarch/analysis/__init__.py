"""Trace in, labelled arrays out.

Start with `trace.fit`, the one reader of traces, then `regimes`.
"""
