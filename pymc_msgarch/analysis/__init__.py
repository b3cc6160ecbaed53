"""Trace in, labelled arrays out."""
