"""Summaries of the sampled partitions.

Start with `summaries`, then `point_partition`.
"""
