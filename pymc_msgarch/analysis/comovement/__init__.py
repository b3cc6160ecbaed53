"""How the series move together. Start with `fitting`."""
