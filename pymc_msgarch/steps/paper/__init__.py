"""The paper's Gibbs sampler (its section 3), and a step for the shocks' parameters.

Start with `sticks`.
"""
