"""The cubic smoothing spline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nbglm.core.arguments import number, whole_number
from nbglm.core.arrays import Floats, Ints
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
from nbglm.models.fits.smoother import Setting, SmoothnessPath
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.prediction import Predicted
from nbglm.models.parts.r_habits import r_names
from nbglm.models.scatter.data import Sample, pair_frame, read_sample
from nbglm.models.scatter.fit import ScatterFit
from nbglm.models.scatter.mean import Inquiry
from nbglm.models.scatter.spline_teaching import CRITERION_NAMES, Criteria, SplineMatrices

if TYPE_CHECKING:
    from typing_extensions import Self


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
    fit = SplineFit(frame, call, sample, _pooled=pooled, _choice=choice)
    return fit._warned(_doubts(smoother, choice, call.options))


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


class SplineFit(ScatterFit):
    """A smoothing spline, as `smooth_spline` returns it. Beyond the data it is a straight line."""

    _pooled: Pooled
    _choice: Choice
    _alternatives = ("df", "spar", "lam", "criterion")

    @property
    def df(self) -> float:
        """The equivalent degrees of freedom: the trace of the smoother matrix."""
        return self._choice.operator.df

    @property
    def lam(self) -> float:
        """λ, for x scaled to [0, 1] and weights that average 1."""
        return self._choice.operator.lam

    @property
    def spar(self) -> float:
        """R's scale-free form of λ."""
        return self._choice.spar

    @property
    def criterion(self) -> str:
        """The criterion that `score` measures: "gcv", "cv", "aic" or "cp"."""
        return self._call.options["criterion"]

    @property
    def score(self) -> float:
        """The criterion's value. As in R, the one reported for "cv" leaves ties out one by one."""
        if self.criterion != "cv":
            return self._criterion(self._choice.operator)
        if self._hat.max() >= 1:
            return math.inf
        errors = (self._sample.y - self._mu) / (1 - self._hat)
        return float(np.average(errors**2, weights=self._sample.w))

    @property
    def knots(self) -> Floats:
        """The knots, on the scale of x."""
        smoother = self._choice.operator.smoother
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

        The other arguments are those of a `loess` fit's `predict`. Standard errors are Bayesian
        (Wahba 1983), so that the band allows for bias on average along the curve.

        Examples
        --------
        >>> from nbglm import datasets, smooth_spline
        >>> fit = smooth_spline("dist ~ speed", datasets.load("cars"), df=4)
        >>> fit.predict([10, 20], deriv=1).round(2).tolist()
        [3.31, 4.79]
        """
        choose("type", type, ["response", "link"])
        deriv = whole_number("deriv", deriv, 0, 3)
        if deriv and str(interval).lower() == "prediction":
            raise ArgumentError('A derivative is not observed. Use interval="confidence".')
        evaluate = partial(self._evaluate, deriv=deriv)
        return self._predict(new, Inquiry(se_fit, interval, level, weights), evaluate)

    def criteria(self) -> Criteria:
        """Return GCV, CV, AIC and Cp at 40 values of df. It shows as a plot of the fit's own.

        Examples
        --------
        >>> from nbglm import datasets, smooth_spline
        >>> fit = smooth_spline("y ~ x", datasets.load("sim_curve"))
        >>> list(fit.criteria().to_frame())
        ['df', 'lam', 'spar', 'gcv', 'cv', 'aic', 'cp']
        """
        choices, current = self._ladder()
        return Criteria(choices, self._pooled, self.criterion, current)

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
        index = self._frame.data.index[self._sample.rows]
        return SplineMatrices(self._choice.operator, natural, index, self._sample.labels[0])

    @cached_property
    def _spline(self) -> Spline:
        return self._choice.operator.curve(self._pooled)

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion(self.criterion, self._choice.operator.smoother, self._pooled)

    @cached_property
    def _mu(self) -> Floats:
        return self._choice.operator.fitted(self._pooled)

    @property
    def _hat(self) -> Floats:
        return self._choice.operator.hat

    def _evaluate(self, points: Floats, with_se: bool, deriv: int = 0) -> Predicted:
        se = self.sigma * self._spline.deviation(points, deriv) if with_se else None
        return self._spline(points, deriv), se

    def _extended(self, points: Floats) -> Floats:
        return self._spline(points)

    def _settings(self) -> dict[str, float]:
        return {"lam": self.lam, "spar": self.spar}

    def _caption(self) -> str:
        return f"Smoothing spline, {self.df:.3g} df, {self._reason}"

    @property
    def _reason(self) -> str:
        given = [name for name in ("df", "spar", "lam") if name in self._call.options]
        return f"set by {given[0]}" if given else f"chosen by {CRITERION_NAMES[self.criterion]}"

    def _describe(self) -> Report:
        choice, name = self._choice, CRITERION_NAMES[self.criterion]
        smoother = choice.operator.smoother
        facts = [
            Fact("Equivalent df", self.df, self._reason),
            Fact("λ", self.lam, f"spar {self.spar:.4g}"),
            Fact(name, self.score),
            Fact("Residual standard error", self.sigma, f"on {self.df_residual:,.1f} df"),
            Fact("Knots", len(smoother.full.knots), f"of {len(smoother.sites.t):,} distinct x"),
            self._observations_fact(),
        ]
        steps = f" ({choice.evaluations} iterations)" if choice.evaluations else ""
        weighted = "" if self._frame.weights is None else "weighted "
        text = [
            *("Call:", str(self._call), ""),
            f"Smoothing Parameter  spar= {format_number(self.spar)}  "
            f"lambda= {format_number(self.lam)}{steps}",
            f"Equivalent Degrees of Freedom (Df): {format_number(self.df)}",
            f"Penalized Criterion ({weighted}RSS): "
            f"{format_number(choice.operator.lack_of_fit(self._pooled))}",
            f"{'PRESS(l.o.o. CV)' if name == 'CV' else name}: {format_number(self.score)}",
        ]
        return Report(
            "Smoothing spline", code=self.formula, facts=facts, warnings=self._warnings, text=text
        )

    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        sample, options = self._sample.redrawn(rows, y), self._call.options
        choice, old = self._choice, self._choice.operator.smoother
        smoother = old if rows is None else _smoother(sample, options)
        pooled = Pooled(smoother, sample.y)
        if reselect and (rows is not None or not options.keys() & {"df", "spar", "lam"}):
            choice = _choose(smoother, pooled, options)
        elif rows is not None:
            # The same penalty in the units of x and of the weights.
            stretch = (old.sites.width / smoother.sites.width) ** 3
            lam = self.lam * stretch * old.weight_unit / smoother.weight_unit
            choice = Choice(smoother.at(lam), smoother.spar(lam))
        return type(self)(self._frame, self._call, sample, _pooled=pooled, _choice=choice)

    def _ladder(self) -> tuple[list[Choice], int]:
        """Return smoothers of rising df, and the position of this fit's among them."""
        own, smoother = self._choice, self._choice.operator.smoother
        top = min(0.9 * most_df(smoother), max(50, 3 * self.df))
        choices = [Choice(step, smoother.spar(step.lam)) for step in ladder(smoother, top, 39)]
        choices = sorted([*choices, own], key=lambda choice: -choice.operator.lam)
        return choices, [choice is own for choice in choices].index(True)

    def _smoothness_path(self, term: str) -> SmoothnessPath:
        choose("term", term, self._sample.labels)
        (choices, current), curve = self._ladder(), self._curve(0, 300)
        kept = {k: v for k, v in self._call.options.items() if k not in ("df", "spar", "lam")}
        fits, settings = [], []
        for choice in choices:
            operator = choice.operator
            call = Call(smooth_spline, self.formula, self._call.data, {**kept, "lam": operator.lam})
            fit = type(self)(self._frame, call, self._sample, _pooled=self._pooled, _choice=choice)
            values, se = fit._evaluate(curve.grid, True)
            assert se is not None
            settings.append(Setting(fit.lam, fit.df, self._criterion(operator), values, se))
            fits.append(fit)
        fits[current] = self
        best = int(np.argmin([setting.criterion for setting in settings]))
        name = CRITERION_NAMES[self.criterion]
        return SmoothnessPath(curve, "λ", name, settings, current, best, fits.__getitem__)
