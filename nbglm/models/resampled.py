"""A fit's methods that draw random samples."""

from __future__ import annotations

from nbglm.models.fit import Fit


class Resampled(Fit):
    """A fit that can be simulated from, bootstrapped and cross-validated."""
