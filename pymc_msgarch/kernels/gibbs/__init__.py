"""Updates of one block given all the others, the paths included: the paper's sampler.

The paper is Casarin, Costantini and Osuntuyi, "Bayesian nonparametric panel Markov-switching GARCH
models". Start with `sticks`, and read on in the order of `steps.sweep`.
"""
