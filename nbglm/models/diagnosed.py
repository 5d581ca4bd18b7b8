"""A fit's methods for influence, goodness of fit and plots."""

from __future__ import annotations

from nbglm.models.fit import Fit


class Diagnosed(Fit):
    """A fit whose rows can be examined one by one."""
