"""How the series move together: a factor model with groups, and a copula whose correlations change.

Start with `factor_model`, then `groups`. `copula`, `dynamics` and `simulation` stand apart.
"""
