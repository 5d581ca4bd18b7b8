"""What lm, glm and gls fits share: a summary and an analysis of variance."""

from __future__ import annotations

from nbglm.display.report import Report
from nbglm.display.table import Table
from nbglm.errors import ArgumentTypeError
from nbglm.inference import anova
from nbglm.inference.result import Result
from nbglm.models import reports
from nbglm.models.fit import Fit


class ParametricFit(Fit):
    """A fit with one coefficient for each column of its model matrix, and no penalty."""

    def summary(self) -> Result:
        """Return the coefficient table and the fit's statistics. `str` gives R's layout.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).summary().to_frame().round(3)
                     Estimate  Std. Error  t value  Pr(>|t|)
        (Intercept)   -17.579       6.758   -2.601     0.012
        speed           3.932       0.416    9.464     0.000
        """
        return Result(self._summary(self._coefficient_table()))

    def anova(self, test: str | None = None) -> Result:
        """Return the analysis of variance or deviance, adding the terms in turn.

        Parameters
        ----------
        test : {"Chisq", "LRT", "F", "Rao", "Cp", "none"}, optional
            By default "Chisq" (the same as "LRT") where the family fixes the dispersion, and "F"
            where it is estimated.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).anova().to_frame().round(1)
                   Df   Sum Sq  Mean Sq  F value  Pr(>F)
        speed       1  21185.5  21185.5     89.6     0.0
        Residuals  48  11353.5    236.5      NaN     NaN
        """
        if isinstance(test, Fit):
            raise ArgumentTypeError("To compare fits, use the function: nbglm.anova(small, large).")
        return anova.sequential(self._model, test)

    def _coefficient_table(self) -> Table:
        return reports.coefficients(
            self._model, self._model.frame.design.names, self._wald_columns()
        )

    def _summary(self, table: Table) -> Report:
        raise NotImplementedError
