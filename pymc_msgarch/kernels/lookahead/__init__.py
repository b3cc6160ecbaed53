"""The default proposal for regime paths: forward draws, guided by a backward table.

Start with `table`, then `importance_sample`.
"""
