"""Declaring the panel model."""
