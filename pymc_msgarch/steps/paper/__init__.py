"""The paper's six steps, and one for the shocks' parameters, each given the paths.

Start with `sticks`.
"""
