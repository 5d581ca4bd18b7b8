"""A fit as the three frames of R's broom."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import choose
from nbglm.formula.data import snapshot
from nbglm.inference import influence
from nbglm.inference.intervals import intervals
from nbglm.inference.residuals import deviance_residuals
from nbglm.models.fits.inferred import Inferred


class Tidied(Inferred):
    """A fit that gives frames of its coefficients, its figures and its rows."""

    def tidy(self, *, conf_int: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each coefficient, with broom's columns.

        They are `term`, `estimate`, `std_error`, `statistic` and `p_value`. With `conf_int`, they
        are followed by `conf_low` and `conf_high` at the given `level`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).tidy().round(3)
                  term  estimate  std_error  statistic  p_value
        0  (Intercept)   -17.579      6.758     -2.601    0.012
        1        speed     3.932      0.416      9.464    0.000
        """
        names = ["estimate", "std_error", "statistic", "p_value"]
        columns = {"term": self._names, **dict(zip(names, self._wald_columns(), strict=True))}
        if conf_int:
            every = np.arange(len(self._names))
            limits = intervals(
                self._model, list(self._names), every, level, None, self._covariance(None)
            ).limits
            columns["conf_low"], columns["conf_high"] = limits.T
        return pd.DataFrame(columns)

    def glance(self) -> pd.DataFrame:
        """Return one row of figures about the whole fit, with broom's columns.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).glance()[["r_squared", "nobs"]].round(3)
           r_squared  nobs
        0      0.651    50
        """
        shared = {
            "log_lik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.nobs,
        }
        return pd.DataFrame([{**self._glance(), **shared}])

    def augment(self, new: Any = None, type: str = "link") -> pd.DataFrame:
        """Return the rows that were fitted, with broom's columns beside them.

        They are `fitted`, `resid`, `hat`, `sigma`, `cooksd` and `std_resid`. A column of the data
        with one of those names gains the suffix "_data".

        Parameters
        ----------
        new : data frame or dict, optional
            Other rows, which get `fitted` alone.
        type : {"link", "response"}
            The scale of `fitted`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> list(lm("dist ~ speed", datasets.load("cars")).augment())
        ['speed', 'dist', 'fitted', 'resid', 'hat', 'sigma', 'cooksd', 'std_resid']
        """
        model, type = self._model, choose("type", type, ["link", "response"])
        if new is not None:
            data = snapshot(new)
            return self._beside_data({"fitted": self.predict(data, type)}, data)
        columns = {
            "fitted": self.predict(type=type),
            "resid": self.residuals(),
            "hat": self.hat,
            "sigma": self._by_row(influence.deletion_sigma(model)),
            "cooksd": self._by_row(influence.cooks_distance(model)),
            "std_resid": self._by_row(influence.standardized(model, deviance_residuals(model))),
        }
        return self._beside_data(columns, None)

    def _glance(self) -> dict[str, float]:
        """Return the columns of `glance` that come before the shared ones."""
        return {"null_deviance": self.null_deviance, "df_null": self.df_null}
