"""Matplotlib views of a fit."""
