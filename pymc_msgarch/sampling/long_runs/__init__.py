"""Chains that run a stretch at a time: with a checkpoint, or on an executor.

Start with `stretches`.
"""
