"""Timings of nbglm beside its peers. Run them with `make bench`."""
