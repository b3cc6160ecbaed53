"""Reading a trace, judging its chains, building one by hand, and lining new rows up with it.

Start with `fit`.
"""
