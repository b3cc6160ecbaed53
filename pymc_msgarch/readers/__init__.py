"""Reading files of prices or returns."""
