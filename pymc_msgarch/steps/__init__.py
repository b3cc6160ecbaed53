"""The step methods, one to a file."""
