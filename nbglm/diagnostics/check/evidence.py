"""What the panels look at: a sample of a model's observations, whatever Protocols it meets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from nbglm.contract import (
    Categorical,
    Estimated,
    Indexed,
    Likelihood,
    Linear,
    Linked,
    Model,
    Parametric,
    Penalised,
    Simulating,
    meets,
)
from nbglm.core import observations
from nbglm.core.arrays import Floats, Ints
from nbglm.core.families import Family
from nbglm.core.response import Response
from nbglm.diagnostics.binned import restore_ties
from nbglm.diagnostics.counting import are_counts, is_whole, sizes_and_repeats
from nbglm.formula.values import Factor

_MOST_ROWS = 10_000
_MOST_SIMULATED = 2500  # without a family, whose draws are quick
DRAWS = 399

Outcome = Literal["continuous", "count", "binary", "grouped", "categorical"]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Observations y of mean μ, whose variance is divided by their `sizes`.

    `rows` are their positions in the model. A row whose weight is a frequency comes that often.
    `category` names the one that y counts, in a model of several.
    """

    model: Model
    outcome: Outcome
    rows: Ints
    y: Floats
    mu: Floats
    sizes: Floats
    rng: np.random.Generator
    total: int
    category: str = ""

    @property
    def family(self) -> Family | None:
        return self.model.family if meets(self.model, Linked) else None

    @property
    def is_normal(self) -> bool:
        return self.family is not None and self.family.has_constant_variance

    @property
    def is_robust(self) -> bool:
        """Whether the fit resists outliers, and so does not assume a distribution."""
        model = self.model
        return self.is_normal and meets(model, Estimated) and not meets(model, Likelihood)

    @property
    def is_mixed(self) -> bool:
        """Whether μ has predicted random effects, which follow part of the noise."""
        return bool(self.model.frame.random)

    @property
    def is_shrunken(self) -> bool:
        """Whether a penalty pulls every slope in, which leaves a straight trend by design."""
        return meets(self.model, Penalised)

    @property
    def is_share(self) -> bool:
        """Whether μ is a probability."""
        return self.outcome in ("binary", "grouped", "categorical")

    @property
    def has_distribution(self) -> bool:
        family = self.family
        if family is None:
            return meets(self.model, Simulating)
        if not family.has_likelihood or not family.is_discrete:
            return family.has_likelihood
        has_whole_trials = not family.takes_trials or is_whole(self.sizes)
        return has_whole_trials and are_counts(family, self.y, self.sizes)

    def views(self) -> list[Evidence]:
        """Return this, or for categories the evidence of each against the rest."""
        if not meets(self.model, Categorical):
            return [self]
        return [
            replace(self, y=self.y[:, k], mu=self.mu[:, k], category=name)
            for k, name in enumerate(self.model.categories)
            if k or len(self.model.categories) > 2
        ]

    @cached_property
    def draws(self) -> Floats:
        """Responses simulated about μ, a row of them for each simulation."""
        model = self.model
        if meets(model, Linked):
            return observations.draw_responses(
                model.family, self.mu, self.sizes, model.dispersion, self.rng, DRAWS
            )
        assert meets(model, Simulating)
        return model.draw(self.rows, self.sizes, self.rng, DRAWS)

    @cached_property
    def sd(self) -> Floats:
        """Each observation's standard deviation, at a dispersion of 1."""
        if self.family is not None:
            variance = self.family.variance(self.mu) / self.sizes
        elif self.category:
            variance = self.mu * (1 - self.mu) / self.sizes
        else:  # y joins the draws, so that it is scaled just as each of them is
            squares = np.sum((self.draws - self.mu) ** 2, axis=0) + (self.y - self.mu) ** 2
            variance = np.maximum(squares / (DRAWS + 1), np.abs(self.mu) / DRAWS)
        return np.sqrt(np.maximum(variance, 1e-300))

    @cached_property
    def pearson(self) -> Floats:
        model = self.model
        if meets(model, Linear) and model.family.is_linear:  # whitened, if rows are correlated
            return model.residuals("pearson")[self.rows]
        return (self.y - self.mu) / self.sd

    @cached_property
    def standardized(self) -> Floats:
        """Pearson residuals of equal variance, or NaN for a row that is fitted exactly."""
        model = self.model
        if not meets(model, Linked) or self.outcome != "continuous":
            return self.pearson
        free = 1 - leverages(model)[self.rows]
        r = self.pearson
        if self.is_shrunken:
            line = np.column_stack([self.slope, self.slope * (self.index - self.index.mean())])
            r = r - line @ np.linalg.lstsq(line, r, rcond=None)[0]
            return r / r.std()
        return r / np.sqrt(np.where(free > 1e-8, free, np.nan) * model.dispersion)

    @cached_property
    def quantile_residuals(self) -> Floats:
        """Dunn and Smyth's (1996), from the family's distribution or else from the draws."""
        model, y, mu, sizes = self.model, self.y, self.mu, self.sizes
        if self.is_normal:
            return self.standardized
        if meets(model, Linked):
            response, mu = as_counted(model.family, y, mu, sizes)
            return observations.quantile_residuals(
                model.family, response, mu, model.dispersion, self.rng
            )
        below, tied = np.sum(self.draws < y, axis=0), np.sum(self.draws == y, axis=0)
        return scipy.special.ndtri((below + (tied + 1) * self.rng.random(len(y))) / (DRAWS + 1))

    @cached_property
    def index(self) -> Floats:
        """The scale on which the model is a sum of terms, without any random effects."""
        model = self.model
        if self.is_mixed and meets(model, Indexed):
            index = model.matrix(None).take_rows(self.rows) @ model.beta
            index += 0 if model.frame.offset is None else model.frame.offset[self.rows]
        elif meets(model, Linked):
            index = model.eta[self.rows]
        elif self.category:
            index = scipy.special.logit(np.clip(self.mu, 1e-12, 1 - 1e-12))
        else:
            index = np.log(np.maximum(self.mu, 1e-300)) if self.outcome == "count" else self.mu
        return restore_ties(index)

    @cached_property
    def fitted(self) -> Floats:
        """The means that go with `index`."""
        family = self.family
        return family.link.inverse(self.index) if family and self.is_mixed else self.mu

    @cached_property
    def slope(self) -> Floats:
        """How far a step along `index` moves a Pearson residual."""
        model = self.model
        if meets(model, Linked):
            return model.family.link.mean_and_slope(model.eta[self.rows])[1] / self.sd
        return self.sd * self.sizes if self.category else np.abs(self.mu) / self.sd

    @cached_property
    def columns(self) -> Floats:
        """The model's unpenalised columns, as its residuals are orthogonal to them."""
        model = self.model
        X = model.problem.X if meets(model, Parametric) else model.frame.X
        is_modest = X.shape[1] <= min(200, len(self.rows) - 8)
        if not meets(model, Indexed) or not is_modest:  # leaving them out errs on the safe side
            return np.empty((len(self.rows), 0))
        return X.take_rows(self.rows).to_array()

    @cached_property
    def predictors(self) -> dict[str, Floats | Factor]:
        """The data's columns that the terms use, with any that a term makes a factor as one."""
        frame = self.model.frame
        found: dict[str, Floats | Factor] = {}
        for label, variable in frame.design.variables.items():
            values = frame.variables.get(label)
            if isinstance(values, Factor):
                found[label] = replace(values, codes=values.codes[self.rows])
                continue
            for name in frame.columns_in([variable.node]):
                column = frame.data.column(name)
                if isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
                    x = column[frame.rows[self.rows]].astype(float)
                    if x.ndim == 1 and np.isfinite(x).all():
                        found[name] = x
        return found


def as_counted(family: Family, y: Floats, mu: Floats, sizes: Floats) -> tuple[Response, Floats]:
    """Return a response and means for `family.cdf`, which takes counts and not rates."""
    if family.takes_exposures:
        return Response(np.rint(y * sizes), np.ones_like(y)), mu * sizes
    return Response(y, sizes), mu


def leverages(model: Linked) -> Floats:
    return np.clip(np.nan_to_num(model.hat), 0, 1)


def is_exact(model: Model) -> bool:
    """Say whether the residuals are nothing but rounding error."""
    used = model.response.weights > 0
    y = model.response.y[used]
    return bool(np.abs(y - model.mu[used]).max() <= 1e-14 * np.abs(y).max())


def gather(model: Model, rng: np.random.Generator) -> Evidence:
    """Take a model's observations, or a sample of them."""
    sizes, repeats = sizes_and_repeats(model)
    counts = np.rint(repeats) if is_whole(repeats) else repeats > 0
    ends = np.cumsum(counts.astype(np.int64))
    total = int(ends[-1])
    most = _MOST_ROWS if meets(model, Linked) or meets(model, Categorical) else _MOST_SIMULATED
    chosen = rng.choice(total, most, replace=False) if total > most else np.arange(total)
    rows = np.searchsorted(ends, np.sort(chosen), side="right")
    y, sizes = model.response.y[rows], sizes[rows]
    outcome: Outcome
    if meets(model, Categorical):
        outcome = "categorical"
    elif not meets(model, Linked):
        outcome = "count" if is_whole(y) and y.min() >= 0 else "continuous"
    elif model.family.takes_trials:
        outcome = "binary" if is_whole(y) else "grouped"
        outcome = "grouped" if model.family.has_likelihood and sizes.max() > 1 else outcome
    else:
        outcome = "count" if model.family.is_discrete else "continuous"
    return Evidence(model, outcome, rows, y, model.mu[rows], sizes, rng, total)
