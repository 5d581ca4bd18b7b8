"""The cubic smoothing spline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import Self

from nbglm.contract import Alias, Predicted, Setting, SmoothnessPath
from nbglm.core.arguments import number, r_names, whole_number
from nbglm.core.arrays import Floats
from nbglm.core.smoothers.spline import Pooled, Spline, SplineSmoother, find_sites
from nbglm.core.smoothers.spline_choice import (
    CRITERIA,
    Choice,
    Criterion,
    ladder,
    minimise,
    most_df,
    with_df,
)
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.errors import ArgumentError, ArgumentTypeError, FitWarning, choose
from nbglm.fit.call import Call
from nbglm.fit.members import figure
from nbglm.formula.frame import ModelFrame
from nbglm.formula.rows import PerRow
from nbglm.inference.summary import observations_fact
from nbglm.models.scatter.fit import ScatterFit
from nbglm.models.scatter.model import ScatterModel
from nbglm.smoothing.sample import Sample, pair_frame, read_sample
from nbglm.smoothing.spline_teaching import CRITERION_NAMES, Criteria, SplineMatrices


@r_names(cv='criterion="cv"', w="weights=", data="smooth_spline(formula, data)")
def smooth_spline(
    x: Any,
    y: Any,
    *,
    weights: PerRow = None,
    df: float | None = None,
    spar: float | None = None,
    lam: float | None = None,
    criterion: str = "gcv",
    all_knots: bool = False,
    n_knots: int | None = None,
) -> SplineFit:
    """Fit the curve that minimises Σ w(y − f(x))² + λ∫f″², as R's `smooth.spline` does.

    Give at most one of `df`, `spar` and `lam`. With none, `criterion` chooses the smoothness.

    Parameters
    ----------
    x, y : arrays or Series; or a formula and its data
        There must be four distinct values of x. Rows with missing values are dropped.
    weights : array, optional
        Inversely proportional to the variances of y.
    df : float, optional
        The trace of the smoother matrix: from 2, a line, to the number of distinct x.
    spar : float, optional
        R's scale-free smoothing parameter, usually between 0 and 1.5.
    lam : float, optional
        λ itself, for x scaled to [0, 1] and weights that average 1.
    criterion : {"gcv", "cv", "aic", "cp"}
        Generalized or leave-one-out cross-validation, Akaike's criterion, or Mallows's Cp.
    all_knots : bool
        Whether every distinct x is a knot. As in R, from 50 on only some are by default.
    n_knots : int, optional
        Another number of knots.

    Examples
    --------
    >>> from nbglm import datasets, smooth_spline
    >>> d = datasets.load("sim_curve")
    >>> round(smooth_spline(d["x"], d["y"]).df, 3)
    7.294
    """
    criterion = choose("criterion", criterion, CRITERIA)
    given = {"df": df, "spar": spar, "lam": lam}
    bounds = {"df": 1, "spar": -math.inf, "lam": 0}
    given = {k: number(k, value, bounds[k]) for k, value in given.items() if value is not None}
    if len(given) > 1:
        raise ArgumentError(f"{' and '.join(given)} each set the smoothness. Give only one.")
    if not isinstance(all_knots, bool | np.bool_):
        raise ArgumentTypeError("all_knots must be True or False. For a count, use n_knots=.")
    if n_knots is not None:
        n_knots = whole_number("n_knots", n_knots, 4)
        if all_knots:
            raise ArgumentError("all_knots and n_knots each set the knots. Give only one.")
    frame = pair_frame(x, y, weights)
    sample = read_sample(frame, "smooth_spline", 1)
    call = Call.of(
        smooth_spline, frame.formula, frame.data, weights=weights, **given, criterion=criterion,
        all_knots=all_knots, n_knots=n_knots,
    )  # fmt: skip
    smoother = _smoother(sample, call.options)
    if df is not None and df > smoother.distinct:
        raise ArgumentError(
            f"df = {df:g} is more than the {smoother.distinct} distinct values of "
            f"{sample.labels[0]}. Ask for fewer."
        )
    pooled = Pooled(smoother, sample.y)
    choice = _choose(smoother, pooled, call.options)
    model = SplineModel(frame, call.options, sample, pooled, choice)
    return SplineFit(model, call, _doubts(smoother, choice, call.options))


def _doubts(
    smoother: SplineSmoother, choice: Choice, options: Mapping[str, Any]
) -> list[FitWarning]:
    df, wanted = choice.operator.df, options.get("df")
    doubts = []
    if wanted is not None and wanted < 2:
        doubts.append(f"A smoothing spline has at least a line's 2 df, not {wanted:g}; it is one.")
    elif wanted is not None and df < 0.99 * wanted:
        doubts.append(
            f"With {len(smoother.full.knots)} knots the spline reaches only {df:.4g} df, not "
            f"{wanted:g}. Use all_knots=True."
        )
    if options.keys() & {"df", "spar", "lam"}:
        return [FitWarning(doubt) for doubt in doubts]
    name = CRITERION_NAMES[options["criterion"]]
    if df > 0.95 * smoother.n or (name == "AIC" and df > 0.49 * smoother.n > 2.5):
        doubts.append(
            f"{name} chose {df:.3g} df for {smoother.n} observations, so the curve follows any "
            "noise and its standard errors are unreliable. Look at criteria(), and set df."
        )
    if name == "CV" and smoother.distinct < 0.99 * smoother.n:
        doubts.append(
            'With tied x, cross-validation leaves out each group of ties together. criterion="gcv" '
            "handles ties better."
        )
    return [FitWarning(doubt) for doubt in doubts]


def _smoother(sample: Sample, options: Mapping[str, Any]) -> SplineSmoother:
    sites = find_sites(sample.X[:, 0], sample.labels[0])
    knots = sites.t if options["all_knots"] else sites.knots(options.get("n_knots"))
    return SplineSmoother(sites, sample.w, knots)


def _choose(smoother: SplineSmoother, y: Pooled, options: Mapping[str, Any]) -> Choice:
    if "df" in options:
        return with_df(smoother, options["df"])
    if "spar" in options:
        return Choice(smoother.at(smoother.lam(options["spar"])), options["spar"])
    if "lam" in options:
        return Choice(smoother.at(options["lam"]), smoother.spar(options["lam"]))
    return minimise(Criterion(options["criterion"], smoother, y))


@dataclass(frozen=True, eq=False)
class SplineModel(ScatterModel):
    """Its predictions are of the derivative of order `deriv`."""

    pooled: Pooled
    choice: Choice
    deriv: int = 0

    df = Alias[float]("choice.operator.df")
    lam = Alias[float]("choice.operator.lam")
    spar = Alias[float]("choice.spar")
    hat = Alias[Floats]("choice.operator.hat")

    @property
    def score(self) -> float:
        """The criterion's value. As in R, the one reported for "cv" leaves ties out one by one."""
        if self.options["criterion"] != "cv":
            return self.criterion(self.choice.operator)
        if self.hat.max() >= 1:
            return math.inf
        errors = (self.sample.y - self.mu) / (1 - self.hat)
        return float(np.average(errors**2, weights=self.sample.w))

    @cached_property
    def spline(self) -> Spline:
        return self.choice.operator.curve(self.pooled)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(self.options["criterion"], self.choice.operator.smoother, self.pooled)

    @cached_property
    def mu(self) -> Floats:
        return self.choice.operator.fitted(self.pooled)

    def evaluate(self, points: Floats, with_se: bool) -> Predicted:
        se = self.sigma * self.spline.deviation(points, self.deriv) if with_se else None
        return self.spline(points, self.deriv), se

    def extended(self, points: Floats) -> Floats:
        return self.spline(points)

    def ladder(self) -> tuple[list[Choice], int]:
        """Return smoothers of rising df, and the position of this fit's among them."""
        own, smoother = self.choice, self.choice.operator.smoother
        top = min(0.9 * most_df(smoother), max(50, 3 * self.df))
        choices = [Choice(step, smoother.spar(step.lam)) for step in ladder(smoother, top, 39)]
        choices = sorted([*choices, own], key=lambda choice: -choice.operator.lam)
        return choices, [choice is own for choice in choices].index(True)

    def smoothness_path(self, term: str) -> SmoothnessPath:
        choose("term", term, self.sample.labels)
        (choices, current), curve = self.ladder(), self.curve(0, 300)
        kept = {k: v for k, v in self.options.items() if k not in ("df", "spar", "lam")}
        fits, settings = [], []
        for choice in choices:
            operator = choice.operator
            fit = replace(self, options={**kept, "lam": operator.lam}, choice=choice)
            values, se = fit.evaluate(curve.grid, True)
            assert se is not None
            settings.append(Setting(fit.lam, fit.df, self.criterion(operator), values, se))
            fits.append(fit)
        fits[current] = self
        best = int(np.argmin([setting.criterion for setting in settings]))
        name = CRITERION_NAMES[self.options["criterion"]]
        return SmoothnessPath(curve, "λ", name, settings, current, best, fits.__getitem__)

    def fitted_to(self, frame: ModelFrame, sample: Sample, reselect: bool = False) -> Self:
        choice, old, same = self.choice, self.choice.operator.smoother, sample.X is self.sample.X
        smoother = old if same else _smoother(sample, self.options)
        pooled = Pooled(smoother, sample.y)
        if reselect and not (same and self.options.keys() & {"df", "spar", "lam"}):
            choice = _choose(smoother, pooled, self.options)
        elif not same:
            # The same penalty in the units of x and of the weights.
            stretch = (old.sites.width / smoother.sites.width) ** 3
            lam = self.lam * stretch * old.weight_unit / smoother.weight_unit
            choice = Choice(smoother.at(lam), smoother.spar(lam))
        return type(self)(frame, self.options, sample, pooled, choice)


class SplineFit(ScatterFit, model=SplineModel):
    """A smoothing spline, as `smooth_spline` returns it. Beyond the data it is a straight line."""

    _model: SplineModel
    _alternatives = ("df", "spar", "lam", "criterion")

    lam: float = figure("lam", "λ, for x scaled to [0, 1] and weights that average 1.")
    spar: float = figure("spar", "R's scale-free form of λ.")
    score: float = figure("score", "The criterion's value. As in R, CV's takes ties one by one.")

    @property
    def criterion(self) -> str:
        """The criterion that `score` measures: "gcv", "cv", "aic" or "cp"."""
        return self._call.options["criterion"]

    @property
    def knots(self) -> Floats:
        """The knots, on the scale of x."""
        smoother = self._model.choice.operator.smoother
        return smoother.sites.low + smoother.sites.width * smoother.full.knots

    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
    def predict(
        self,
        new: Any = None,
        type: str = "response",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: PerRow = None,
        deriv: int = 0,
    ) -> Any:
        """Evaluate the spline, or its derivative of order `deriv` (up to 3).

        The other arguments are those of an `lm` fit's `predict`, and `new` may be bare values of x.
        Standard errors are Bayesian (Wahba 1983), so that the band allows for bias on average along
        the curve.

        Examples
        --------
        >>> from nbglm import datasets, smooth_spline
        >>> fit = smooth_spline("dist ~ speed", datasets.load("cars"), df=4)
        >>> fit.predict([10, 20], deriv=1).round(2).tolist()
        [3.31, 4.79]
        """
        deriv = whole_number("deriv", deriv, 0, 3)
        if deriv and str(interval).lower() == "prediction":
            raise ArgumentError('A derivative is not observed. Use interval="confidence".')
        model = replace(self._model, deriv=deriv) if deriv else self._model
        return self._predict(model, new, (type, se_fit, interval, level), weights)

    def criteria(self) -> Criteria:
        """Return GCV, CV, AIC and Cp at 40 values of df. It shows as a plot of the fit's own.

        Examples
        --------
        >>> from nbglm import datasets, smooth_spline
        >>> fit = smooth_spline("y ~ x", datasets.load("sim_curve"))
        >>> list(fit.criteria().to_frame())
        ['df', 'lam', 'spar', 'gcv', 'cv', 'aic', 'cp']
        """
        choices, current = self._model.ladder()
        return Criteria(choices, self._model.pooled, self.criterion, current)

    def matrices(self, basis: str = "natural") -> SplineMatrices:
        """Return the basis N, the penalty Ω and the smoother matrix S = N(N'WN + λΩ)⁻¹N'W.

        Parameters
        ----------
        basis : {"natural", "bspline"}
            The truncated-power basis of the textbooks, or the B-splines that compute the fit.

        Examples
        --------
        >>> import numpy as np
        >>> from nbglm import datasets, smooth_spline
        >>> fit = smooth_spline("y ~ x", datasets.load("sim_curve"))
        >>> print(np.trace(fit.matrices().smoother).round(3))
        7.294
        """
        natural = choose("basis", basis, ["natural", "bspline"]) == "natural"
        model = self._model
        index, label = model.frame.index, model.sample.labels[0]
        return SplineMatrices(model.choice.operator, natural, index, label)

    def _settings(self) -> dict[str, float]:
        return {"lam": self.lam, "spar": self.spar}

    def _caption(self) -> str:
        return f"Smoothing spline, {self.df:.3g} df, {self._reason}"

    @property
    def _reason(self) -> str:
        given = [name for name in ("df", "spar", "lam") if name in self._call.options]
        return f"set by {given[0]}" if given else f"chosen by {CRITERION_NAMES[self.criterion]}"

    def _describe(self) -> Report:
        choice, name = self._model.choice, CRITERION_NAMES[self.criterion]
        smoother = choice.operator.smoother
        facts = [
            Fact("Equivalent df", self.df, self._reason),
            Fact("λ", self.lam, f"spar {self.spar:.4g}"),
            Fact(name, self.score),
            Fact("Residual standard error", self.sigma, f"on {self.df_residual:,.1f} df"),
            Fact("Knots", len(smoother.full.knots), f"of {len(smoother.sites.t):,} distinct x"),
            observations_fact(self._model),
        ]
        steps = f" ({choice.evaluations} iterations)" if choice.evaluations else ""
        weighted = "" if self._model.frame.weights is None else "weighted "
        text = [
            *("Call:", str(self._call), ""),
            f"Smoothing Parameter  spar= {format_number(self.spar)}  "
            f"lambda= {format_number(self.lam)}{steps}",
            f"Equivalent Degrees of Freedom (Df): {format_number(self.df)}",
            f"Penalized Criterion ({weighted}RSS): "
            f"{format_number(choice.operator.lack_of_fit(self._model.pooled))}",
            f"{'PRESS(l.o.o. CV)' if name == 'CV' else name}: {format_number(self.score)}",
        ]
        return Report(
            "Smoothing spline", code=self.formula, facts=facts, warnings=self._warnings, text=text
        )
