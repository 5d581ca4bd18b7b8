"""The base of lm, glm, gam and backfit fits, whose rows are independent observations."""

from __future__ import annotations

from nbglm.models.diagnosed import Diagnosed
from nbglm.models.explorable import Explorable
from nbglm.models.resampled import Resampled
from nbglm.models.tidied import Tidied


class RegressionFit(Diagnosed, Tidied, Resampled, Explorable):
    """A fit that can be diagnosed row by row, resampled and explored."""
