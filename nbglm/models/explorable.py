"""A fit's explorer."""

from __future__ import annotations

from nbglm.models.fit import Fit


class Explorable(Fit):
    """A fit that has an explorer."""
