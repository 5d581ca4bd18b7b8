"""A fit as a resampling scheme sees it: its observations, and real fits to variants of them."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbglm.core.arrays import Ints
from nbglm.errors import ArgumentError
from nbglm.formula.frame import ModelFrame
from nbglm.inference.model import Model
from nbglm.models.fits.fit import Fit
from nbglm.models.fits.smoother import Smoother
from nbglm.models.parts.call import Call
from nbglm.resampling import refits, schemes
from nbglm.resampling.failures import NO_CONVERGENCE, SEPARATION, Failed
from nbglm.resampling.schemes import Scheme, Variant
from nbglm.resampling.units import Units, group_codes


class Subject:
    """A fit's rows that have weight. A variant's rows and response refer to those alone.

    Attributes
    ----------
    used : their positions among the fit's rows
    rows : their positions in the data
    """

    def __init__(self, fit: Any, reselect: bool = False) -> None:
        self.fit, self.reselect = fit, reselect
        self.is_smoother = isinstance(fit, Smoother)
        self.model: Model | None = fit._model if isinstance(fit, Fit) else None
        # A Model and a smoother's Observations give these the same names.
        seen: Any = fit._observations() if self.model is None else fit._model
        self.seen = seen
        self.frame: ModelFrame = fit._frame
        self.family = self.seen.family
        self.used = np.flatnonzero(self.seen.response.weights)
        self.rows = fit._rows[self.used]
        self.response = self.seen.response[self.used]
        mu = self.seen.mu if self.model is None else self.model.estimate.mu
        self.mu = mu[self.used]

    def groups(self, argument: Any, name: str) -> Ints:
        """Number the rows' groups, from an expression or an array over all the data."""
        return group_codes(self.frame.data, argument, name, self.rows)

    def units(self, strata: Any = None, cluster: Any = None) -> Units:
        return Units.read(len(self.used), strata, cluster, self.groups)

    def scheme(self, method: str, units: Units, errors_from: Subject | None = None) -> Scheme:
        """Make a scheme about this fit's means, with its own residuals or another fit's."""
        schemes.check_scheme(method, self.family, units)
        weights = self.response.weights
        if method == "pairs":
            return schemes.Pairs(units)
        if method == "parametric":
            return schemes.Parametric(units, self.mu, weights, self.family, self.seen.dispersion)
        donor = errors_from or self
        hat = donor.seen.hat[donor.used]
        residuals = schemes.leverage_corrected(donor.response.y, donor.mu, hat)
        if method == "residual":
            return schemes.Residual(units, self.mu, residuals, weights)
        return schemes.Wild(units, self.mu, residuals)

    def refitted(self, variant: Variant) -> tuple[Any, str]:
        """Return a fit of the same kind to a variant, and what is amiss with it."""
        rows, y = variant.rows, variant.y
        if rows is not None:
            rows = self.used[rows]
        if y is not None:
            y = self.seen.response.y.copy()
            y[self.used] = variant.y
        if self.is_smoother:
            fit = self.fit._refit(rows=rows, y=y, reselect=self.reselect)
            fault = smoother_fault(fit)
        else:
            assert self.model is not None
            model, fault = refits.refit(self.model, Variant(rows, y))
            fit = self.fit._with_model(model)
        call = self.fit._call
        vars(fit)["_call"] = _VariantCall(
            call.function, call.formula, call.data, call.options, self, variant
        )
        if isinstance(fit, Fit):
            frame = self.frame if y is None else self.frame.with_response(y)
            frame = frame if rows is None else frame.with_rows(rows)
            # A copy keeps what the model has cached, none of which comes from the frame's rows.
            model = copy.copy(fit._model)
            vars(model)["frame"] = frame
            vars(fit).update(_model=model, _frame=frame)
        return fit, fault

    def sound_refit(self, variant: Variant) -> Any:
        """Return the fit to a variant, failing the replicate if anything is amiss."""
        fit, fault = self.refitted(variant)
        if fault:
            raise Failed(fault)
        return fit

    def carried_over(self, fit: Any, variant: Variant) -> Any:
        """Given an update of the fit itself, return the same model fitted to a variant."""
        new = Subject(fit, self.reselect)
        same_response = variant.y is None or np.array_equal(new.response.y, self.response.y)
        if not np.array_equal(new.rows, self.rows) or not same_response:
            raise ArgumentError(
                "A bootstrap refit cannot be updated to other rows or, if its response was "
                "simulated, to another response. Make that change before bootstrapping."
            )
        return new.sound_refit(variant)

    @property
    def df(self) -> float:
        """The degrees of freedom that the fit uses."""
        return float(self.fit.df if self.model is None else self.model.df)

    @property
    def fault(self) -> str:
        """What is amiss with the fit itself, or ''."""
        if self.is_smoother or self.model is None:
            return smoother_fault(self.fit)
        return refits.fault_of(self.model)


def smoother_fault(fit: Any) -> str:
    if fit._is_separated:
        return SEPARATION
    return "" if fit.converged else NO_CONVERGENCE


@dataclass(frozen=True, eq=False)
class _VariantCall(Call):
    """The call of a refit. Repeating it, as `update` and `step` do, stays with the same variant."""

    subject: Subject
    variant: Variant

    def repeat(
        self, formula: str, changes: Mapping[str, Any], dropped: Collection[str] = ()
    ) -> Any:
        fit = self.subject.fit._call.repeat(formula, changes, dropped)
        return fit if "data" in changes else self.subject.carried_over(fit, self.variant)
