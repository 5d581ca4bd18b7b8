"""What smooth_spline, loess and lowess share: a smooth mean, with no coefficients."""

from __future__ import annotations

import inspect
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.catalogue import make_family
from nbglm.core.distributions import critical_value
from nbglm.core.response import Response
from nbglm.display.chart import Chart
from nbglm.display.displayed import Displayed
from nbglm.display.figure import draw
from nbglm.display.report import Fact
from nbglm.errors import (
    ArgumentTypeError,
    FitWarning,
    NbglmWarning,
    choose,
    suggestion,
    warn,
)
from nbglm.formula.data import Dataset
from nbglm.formula.frame import ModelFrame
from nbglm.formula.terms import update_formula
from nbglm.inference.result import Result
from nbglm.models.call import Call, PerRow
from nbglm.models.prediction import Predicted, labelled
from nbglm.models.scatter.data import Sample, new_data, new_weights, predictors
from nbglm.models.smoother import Curve, Observations, Smoother
from nbglm.models.term_plots import curve_chart, surface_chart, surface_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from typing_extensions import Self

    from nbglm.widgets.explorer import Explorer

_GAUSSIAN = make_family("gaussian")


@dataclass(frozen=True)
class Inquiry:
    """What `predict` is asked for besides the fit."""

    se_fit: bool
    interval: str | None
    level: float
    weights: PerRow


class ScatterFit(Displayed, Smoother):
    """A smooth fit. It cannot be changed, and later edits to the data do not reach it."""

    _frame: ModelFrame
    _call: Call
    _sample: Sample
    _warnings: tuple[str, ...]
    _alternatives: tuple[str, ...] = ()
    """Arguments that each set the smoothness, so that a new one replaces the old."""

    def __init__(self, frame: ModelFrame, call: Call, sample: Sample, **state: Any) -> None:
        vars(self).update(state, _frame=frame, _call=call, _sample=sample, _warnings=())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A fit cannot be changed. Use update() for a new one, not {name} =.")

    @property
    def formula(self) -> str:
        """The response and predictors, as a formula."""
        return self._frame.formula

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave, which its tables repeat."""
        return list(self._warnings)

    @property
    def converged(self) -> bool:
        """Always true, since these fits take a fixed number of steps."""
        return True

    @property
    def fitted(self) -> pd.Series:
        """The fitted values, on the data's own index."""
        return self._by_row(self._mu, "fitted")

    @property
    def hat(self) -> pd.Series:
        """The leverages: the diagonal of the smoother matrix, before any robust reweighting."""
        return self._by_row(self._hat, "hat")

    @property
    def nobs(self) -> int:
        """The number of rows used, leaving out any of zero weight."""
        return int(np.count_nonzero(self._sample.w))

    @property
    def df(self) -> float:
        """The equivalent degrees of freedom: the trace of the smoother matrix."""
        return float(self._hat.sum())

    @property
    def df_residual(self) -> float:
        """The degrees of freedom of `sigma`, which intervals use."""
        return self.nobs - self.df

    @property
    def deviance(self) -> float:
        """The weighted residual sum of squares."""
        return float(self._sample.w @ (self._sample.y - self._mu) ** 2)

    @property
    def sigma(self) -> float:
        """The estimated standard deviation of an observation of weight 1."""
        return root_mean(self.deviance, self.df_residual)

    def residuals(self, type: str = "response") -> pd.Series:
        """Return y less the fit. "pearson" and "deviance" multiply that by √weight.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).residuals().round(1).tolist()[:2]
        [-3.9, 4.1]
        """
        kind = choose("type", type, ["response", "working", "pearson", "deviance"])
        scale = np.sqrt(self._sample.w) if kind in ("pearson", "deviance") else 1
        return self._by_row((self._sample.y - self._mu) * scale, kind)

    def predict(
        self,
        new: Any = None,
        type: str = "response",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: PerRow = None,
    ) -> Any:
        """Evaluate the smooth.

        Parameters
        ----------
        new : data frame, dict, or values of a lone predictor, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"response", "link"}
            These are the same, since there is no link.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence", "prediction"}, optional
            A pointwise t interval for the mean, or for a new observation.
        level : float
            The interval's coverage.
        weights : array or str, optional
            The new rows' weights, for prediction intervals.

        Returns
        -------
        A Series, or a frame of `fit` with `se_fit`, `lwr` and `upr` as asked.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).predict([10, 20], se_fit=True).round(2)
             fit  se_fit
        0  21.87    4.12
        1  56.46    4.04
        """
        choose("type", type, ["response", "link"])
        return self._predict(new, Inquiry(se_fit, interval, level, weights), self._evaluate)

    def update(self, formula: str | None = None, **changes: Any) -> Self:
        """Fit again with another formula, or with other arguments, `data` included.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).update(span=0.5).span
        0.5
        """
        call = self._call
        known = ["data", *list(inspect.signature(call.function).parameters)[2:]]
        for name in changes:
            if name not in known:
                raise ArgumentTypeError(
                    f'update() cannot change "{name}".{suggestion(name, known)} '
                    f"It takes {', '.join(known)}."
                )
        replaced = self._alternatives if changes.keys() & self._alternatives else ()
        options = {name: value for name, value in call.options.items() if name not in replaced}
        data = changes.pop("data", call.data)
        if formula is not None:
            formula = update_formula(call.formula, formula, call.data.names)
        return call.function(formula or call.formula, data, **{**options, **changes})

    def summary(self) -> Displayed:
        """Return the fit's figures and settings, as a table."""
        return Result(self._describe())

    def tidy(self) -> pd.DataFrame:
        """Return one row for the smooth: its `term`, its `edf` and its settings.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).tidy().round(2)
            term   edf  span  degree
        0  speed  5.24  0.75       2
        """
        term = ", ".join(self._sample.labels)
        return pd.DataFrame([{"term": term, "edf": self.df, **self._settings()}])

    def glance(self) -> pd.DataFrame:
        """Return one row of figures about the fit. The likelihood is Gaussian, on `df` + 1.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).glance()[["sigma", "nobs"]].round(2)
           sigma  nobs
        0  15.29    50
        """
        used = np.flatnonzero(self._sample.w)
        response = Response(self._sample.y, self._sample.w)[used]
        loglik = _GAUSSIAN.loglik(response, self._mu[used], self.deviance)
        figures = {
            "df": self.df,
            **self._settings(),
            "sigma": self.sigma,
            "log_lik": loglik,
            "aic": -2 * loglik + 2 * (self.df + 1),
            "bic": -2 * loglik + math.log(self.nobs) * (self.df + 1),
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.nobs,
        }
        return pd.DataFrame([figures])

    def augment(self, new: Any = None) -> pd.DataFrame:
        """Return the rows that were fitted with `fitted`, `resid`, `hat` and `std_resid`.

        `new` rows get `fitted` alone. A column of the data with one of those names gains the
        suffix "_data".

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> list(loess("dist ~ speed", datasets.load("cars")).augment())
        ['speed', 'dist', 'fitted', 'resid', 'hat', 'std_resid']
        """
        if new is None:
            data, spare = self._frame.data.take(self._positions), 1 - self.hat
            scale = self.sigma * np.sqrt(spare.where(spare > 1e-10))
            columns = {"fitted": self.fitted, "resid": self.residuals(), "hat": self.hat}
            columns["std_resid"] = self.residuals("pearson") / scale
        else:
            data = new_data(self._frame, new)
            columns = {"fitted": self.predict(data)}
        frame = data.to_frame().rename(columns={name: f"{name}_data" for name in columns})
        return frame.assign(**{name: column.to_numpy() for name, column in columns.items()})

    def plot(
        self,
        *,
        residuals: bool = True,
        rug: bool = False,
        level: float | None = 0.95,
        ax: Axes | None = None,
    ) -> Figure | Axes:
        """Draw the smooth through the data, or its contours over the first two predictors.

        Parameters
        ----------
        residuals : bool
            Whether to show the observations.
        rug : bool
            Whether to mark the values of x along the foot.
        level : float or None
            The coverage of the pointwise band; None for no band.
        ax : matplotlib axes, optional
            Where to draw. By default, a new figure.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).plot().axes[0].get_ylabel()
        'dist'
        """
        return draw(self._chart(residuals, rug, level), ax)

    def explore(self) -> Explorer:
        """Return a slider over the smoothness, with the curve and the criterion beside it.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> explorer = loess("accel ~ times", datasets.load("mcycle")).explore()
        >>> explorer.slider.value = 12  # the nearest df
        >>> explorer.result.df == explorer.slider.value
        True
        """
        from nbglm.models.explorers.smoothness import smoothness_scene
        from nbglm.widgets.explorer import Explorer

        return Explorer(smoothness_scene(self))

    def _chart(self, residuals: bool, rug: bool, level: float | None) -> Chart:
        X, labels = self._sample.X, self._sample.labels
        if len(labels) > 1:
            values, title = self._extended(surface_grid(X)), self._frame.response_label
            return surface_chart(
                X, values, labels, title=title, subtitle=self._caption(), rug=residuals or rug
            )
        if level is not None and self.df_residual > 0.5:
            # curve_chart takes a normal quantile, so give it the level that has t's.
            level = min(math.erf(critical_value(level, self.df_residual) / 2**0.5), 1 - 1e-15)
        curve = self._curve(0, max(200, min(10 * int(self.df), 2000)))
        return curve_chart(
            curve,
            residuals=residuals,
            rug=rug,
            level=level,
            centred=False,
            subtitle=self._caption(),
        )

    def _predict(self, new: Any, inquiry: Inquiry, evaluate: Any) -> Any:
        interval = inquiry.interval and choose(
            "interval", inquiry.interval, ["confidence", "prediction"]
        )
        reach = critical_value(inquiry.level, self.df_residual)
        data: Dataset | None = None if new is None else new_data(self._frame, new)
        encoded = None if data is None else self._frame.design.encode(data)
        points = self._sample.X if encoded is None else predictors(encoded.variables)[0]
        values, se = evaluate(points, bool(inquiry.se_fit or interval))
        columns = {"fit": values, **({"se_fit": se} if inquiry.se_fit else {})}
        if interval == "prediction":
            if encoded is None and inquiry.weights is None:
                weights = self._sample.w
            else:
                rows = self._sample.rows if encoded is None else encoded.complete
                weights = new_weights(self._frame, data or self._frame.data, inquiry.weights)[rows]
            se = np.sqrt(se**2 + self.sigma**2 / np.where(weights > 0, weights, np.nan))
        if interval:
            columns["lwr"], columns["upr"] = values - reach * se, values + reach * se
        result = values if se is None else columns
        if encoded is None:
            return self._by_row(result, "fit")
        return labelled(result, encoded.index, encoded.complete, "fit")

    @property
    def _positions(self) -> Ints:
        rows, frame = self._sample.rows, self._frame
        if frame.na_action == "exclude" and rows is frame.rows:
            return np.union1d(rows, frame.missing_rows)
        return rows

    def _by_row(self, values: Floats | dict[str, Floats], name: str) -> Any:
        positions, rows = self._positions, self._sample.rows
        complete = None if len(positions) == len(rows) else np.isin(positions, rows)
        index = self._frame.index if positions is self._frame.rows else None
        return labelled(
            values, self._frame.data.index[positions] if index is None else index, complete, name
        )

    def _warned(self, *warnings: NbglmWarning | None) -> Self:
        """Give the warnings of a new fit, and keep them for its tables."""
        given = [warning for warning in warnings if warning is not None]
        for warning in given:
            warn(warning)
        vars(self)["_warnings"] = tuple(map(str, (*self._frame.warnings, *given)))
        return self

    def _outside(self, outside: int, mend: str) -> None:
        if outside:
            rows = "1 row is" if outside == 1 else f"{outside:,} rows are"
            warn(FitWarning(f"{rows} outside the range of the data, so the fit is NaN. {mend}"))

    def _observations_fact(self) -> Fact:
        count = self._frame.n_missing
        return Fact("Observations", self.nobs, f"{count:,} dropped as missing" if count else "")

    def _curve(self, column: int, size: int = 100) -> Curve:
        sample = self._sample
        x, label = sample.X[:, column], sample.labels[column]
        grid = np.linspace(x.min(), x.max(), size)
        values, se = self._evaluate(sample.along(column, grid), True)
        assert se is not None
        return Curve(label, label, self._frame.response_label, grid, values, se, x, sample.y)

    def _curves(self) -> list[Curve]:
        return [self._curve(column) for column in range(len(self._sample.labels))]

    def _curve_values(self, curves: Sequence[Curve]) -> Floats:
        sample = self._sample
        points = [sample.along(sample.labels.index(curve.term), curve.grid) for curve in curves]
        return self._extended(np.vstack(points))

    def _observations(self) -> Observations:
        sample = self._sample
        return Observations(
            self._frame.data.take(sample.rows), Response(sample.y, sample.w), _GAUSSIAN, self._mu,
            self._hat, self.sigma**2, self.deviance, self.df_residual,
        )  # fmt: skip

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        raise ArgumentTypeError(
            "anova has no test for smooth_spline or lowess fits. Fit them as "
            'backfit("y ~ s(x, df = 4)", data) or with loess, and compare those.'
        )

    # Hooks.

    @property
    @abstractmethod
    def _mu(self) -> Floats: ...

    @property
    @abstractmethod
    def _hat(self) -> Floats: ...

    @abstractmethod
    def _evaluate(self, points: Floats, with_se: bool) -> Predicted:
        """Return the smooth, and if asked its standard error, as `predict` gives them."""

    @abstractmethod
    def _extended(self, points: Floats) -> Floats:
        """Return the smooth, with a value even a little outside the range of the data."""

    @abstractmethod
    def _settings(self) -> Mapping[str, float]:
        """Return the smoothing parameters, for `tidy` and `glance`."""

    @abstractmethod
    def _caption(self) -> str:
        """Return the smoother and its smoothness in a few words, for a plot."""


def root_mean(squares: float, df: float) -> float:
    """Return √(squares/df), or NaN where a fit leaves no degrees of freedom."""
    return math.sqrt(squares / df) if df > 1e-8 else math.nan
