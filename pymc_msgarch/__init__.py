"""Bayesian nonparametric panel Markov-switching GARCH for PyMC."""
