"""Between a PyMC model and the kernels' arrays. No step lives here.

Start with `structure`, which finds a panel in the graph, then `hierarchy`.
"""
