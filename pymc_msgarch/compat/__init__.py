"""What differs between versions: of PyMC, of ArviZ, and of the saved fit."""
