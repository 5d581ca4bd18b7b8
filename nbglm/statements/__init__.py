"""The R statements of a `%%glm` cell: a wider grammar, and a fixed table of functions."""
