"""Bundled data sets, and reading users' files."""
