"""A fit's methods for influence, goodness of fit and plots."""

from __future__ import annotations

from nbglm.models.binned import BinnedResiduals, bin_fit
from nbglm.models.call import PerRow
from nbglm.models.fit import Fit


class Diagnosed(Fit):
    """A fit whose rows can be examined one by one."""

    def binned_residuals(self, by: PerRow = None, bins: int | None = None) -> BinnedResiduals:
        """Average the response residuals within bins, as R's `arm::binnedplot` does."""
        return bin_fit(self, by, bins)
