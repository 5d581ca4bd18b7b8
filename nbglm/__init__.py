"""R's regression toolbox, at home in Jupyter."""

from nbglm._limits import limits
from nbglm.data import datasets

__all__ = ["datasets", "limits"]
