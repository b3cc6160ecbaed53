"""How well a fit describes its own returns: residuals, replicates and log-likelihoods.

Start with `residuals`.
"""
