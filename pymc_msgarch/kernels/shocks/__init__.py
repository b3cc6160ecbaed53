"""The law of the shocks. `density` is what kernels call; each family has a module behind it."""
