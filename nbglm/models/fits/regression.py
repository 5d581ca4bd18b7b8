"""The base of lm, glm, gam and backfit fits, whose rows are independent observations."""

from __future__ import annotations

from nbglm.models.fits.diagnosed import Diagnosed
from nbglm.models.fits.explorable import Explorable
from nbglm.models.fits.resampled import Resampled
from nbglm.models.fits.tidied import Tidied


class RegressionFit(Diagnosed, Tidied, Resampled, Explorable):
    """A fit that can be diagnosed row by row, resampled and explored."""
