"""The base classes of fits, with a file for each group of methods."""
