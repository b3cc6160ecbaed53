"""Shipped and simulated panels."""
