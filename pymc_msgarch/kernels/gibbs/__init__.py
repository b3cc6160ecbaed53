"""Updates of one block given all the others, the paths included: the paper's sampler.

Start with `sticks`, and read on in the order of `steps.sweep`.
"""
