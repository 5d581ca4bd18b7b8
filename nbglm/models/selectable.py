"""A fit's methods that add and drop terms."""

from __future__ import annotations

from nbglm.models.fit import Fit


class Selectable(Fit):
    """A fit whose terms can be added and dropped."""
