"""The ROC curve, and the area under it with the interval of DeLong and others (1988)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.contract import Categorical, Linked, Model, meets
from nbglm.core.arguments import number
from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.diagnostics.binned import restore_ties
from nbglm.diagnostics.confusion import Confusion, rate_facts
from nbglm.diagnostics.counting import is_whole
from nbglm.display.chart import Axis, Chart, Layer, Line, Points, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.data import snapshot
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.rows import row_argument
from nbglm.formula.values import Factor, as_factor, as_numbers
from nbglm.formula.wording import counted, listing
from nbglm.widgets.scene import Frame, Scene, Track

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

_UNIT = (-0.02, 1.02)


def why_no_roc(model: Model) -> str:
    if meets(model, Linked) and model.family.takes_trials:
        return ""
    if meets(model, Categorical) and len(model.categories) == 2:
        return ""
    return (
        'roc() is for a model of two outcomes. Fit one with family="binomial", and a response '
        "such as I(y > 0); or judge this fit's predictions with cross_validate()."
    )


class Roc(Plotted):
    """Sensitivity against specificity. It displays as its plot.

    `to_frame()` has a row for each `threshold` at which a prediction changes. A row is predicted
    to be a success if its probability is above the threshold.
    """

    def __init__(
        self,
        model: Model,
        scores: Floats,
        outcomes: Floats,
        level: float,
        rows: str,
        warnings: Sequence[str] = (),
    ) -> None:
        """`outcomes` has a column of failures and one of successes. Rows with NaN are left out."""
        self._formula, self._labels = model.frame.formula, _outcome_names(model)
        self._level, self._rows, self._warnings = level, rows, warnings
        known = ~np.isnan(scores + outcomes.sum(axis=1))
        self._missing = int(np.sum(~known))
        used = known & (outcomes.sum(axis=1) > 0)
        outcomes = outcomes[used]
        self._are_counts = is_whole(outcomes)
        outcomes = np.rint(outcomes) if self._are_counts else outcomes
        for label, total in zip(self._labels, outcomes.sum(axis=0), strict=True):
            if not total:
                raise DataError(
                    f'An ROC curve needs both outcomes, and none of the {rows} is "{label}". '
                    "Use more rows."
                )
        self._scores, tie = np.unique(restore_ties(scores[used]), return_inverse=True)
        tallies = np.column_stack([np.bincount(tie, column) for column in outcomes.T])
        # The failures and successes at or under each threshold.
        self._under = np.vstack([[0, 0], np.cumsum(tallies, axis=0)])
        self._totals = self._under[-1]
        # A placement is the share of the other outcome that a row is ranked rightly against.
        lower = (self._under[1:] - tallies / 2) / self._totals
        placements = np.column_stack([1 - lower[:, 1], lower[:, 0]])
        self._auc = float(tallies[:, 1] @ placements[:, 1] / self._totals[1])
        self._se = self._error(placements[tie] - self._auc, outcomes)
        self._reach = critical_value(level) * self._se

    def _error(self, deviations: Floats, outcomes: Floats) -> float:
        totals, n = self._totals, len(outcomes)
        if not self._are_counts:  # each row is one observation, whatever its weight
            influence = (deviations * outcomes / totals).sum(axis=1)
            return math.sqrt(influence @ influence * n / (n - 1)) if n > 1 else math.nan
        if totals.min() < 2:
            return math.nan
        return math.sqrt(np.sum(outcomes * deviations**2 / (totals * (totals - 1))))

    @property
    def auc(self) -> float:
        """The chance that a success has a higher probability than a failure. A tie counts half."""
        return self._auc

    @property
    def auc_se(self) -> float:
        """DeLong's standard error of `auc`."""
        return self._se

    @property
    def auc_interval(self) -> tuple[float, float]:
        """DeLong's interval, cut off at 0 and 1."""
        low, high = np.clip([self._auc - self._reach, self._auc + self._reach], 0, 1)
        return float(low), float(high)

    @property
    def best_threshold(self) -> float:
        """The threshold at which sensitivity plus specificity is greatest (Youden's)."""
        gain = self._under[:, 0] * self._totals[1] - self._under[:, 1] * self._totals[0]
        return float(np.clip(self._thresholds[np.argmax(gain)], 0, 1))

    def confusion(self, threshold: float = 0.5) -> Confusion:
        """Tabulate the outcomes, in rows, against the predictions at a threshold.

        Parameters
        ----------
        threshold : float
            A row is predicted to be a success if its probability is above this.

        Returns
        -------
        The table, which has `sensitivity`, `specificity`, `precision` and `accuracy`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> roc = glm("Kyphosis ~ Age + Start", datasets.load("kyphosis"), "binomial").roc()
        >>> roc.confusion(0.5).to_frame().to_numpy().tolist()
        [[59, 5], [11, 6]]
        >>> round(roc.confusion(0.5).accuracy, 3)
        0.802
        """
        if not 0 <= number("threshold", threshold, example=0.5) <= 1:
            raise ArgumentError(f"threshold must be a probability, such as 0.5, not {threshold!r}.")
        cells = self._cells(threshold)
        shown = cells.astype(np.int64) if self._are_counts else cells
        columns = [
            Column(label, values, "count" if self._are_counts else "number", group="Predicted")
            for label, values in zip(self._labels, shown.T, strict=True)
        ]
        report = Report(
            "Confusion matrix",
            subtitle=f"{self._rows}, threshold {threshold:.4g}",
            code=self._formula,
            tables=[Table(columns, pd.Index(self._labels, name="observed"), stub="Observed")],
            facts=rate_facts(cells),
            notes=[
                f'Rows are outcomes and columns predictions: "{self._labels[1]}" where the '
                "probability is above the threshold."
            ],
            warnings=self._warnings,
        )
        return Confusion(report, cells)

    def explore(self) -> Explorer:
        """Return a slider over the threshold. Its `result` is the confusion matrix there.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> explorer = glm("am ~ wt", datasets.load("mtcars"), "binomial").roc().explore()
        >>> explorer.slider.value = 0.3
        >>> explorer.result.to_frame().shape
        (2, 2)
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(Scene("ROC curve", slider="Threshold", button="Best", track=self._track))

    @property
    def _thresholds(self) -> Floats:
        return np.concatenate([[-np.inf], (self._scores[1:] + self._scores[:-1]) / 2, [np.inf]])

    @property
    def _interval_text(self) -> str:
        low, high = self.auc_interval
        text = f"{100 * self._level:.6g}% interval {low:.3f} to {high:.3f}"
        return "" if math.isnan(low) else text

    def _cells(self, threshold: float) -> Floats:
        under = self._under[np.searchsorted(self._scores, threshold, side="right")]
        return np.column_stack([under, self._totals - under])

    def _chart(self) -> Chart:
        x, y = (1 - self._under / self._totals).T
        return Chart(
            [Line([0, 1], [0, 1], color="guide", dashed=True, width=0.6), Line(x, y)],
            x=Axis("1 − specificity", limits=_UNIT),
            y=Axis("Sensitivity", limits=_UNIT),
            title=f"ROC curve of the {self._rows}",
            subtitle=", ".join(filter(None, [f"AUC {self._auc:.3f}", self._interval_text])),
            size=(4.8, 4.8),
        )

    def _track(self) -> Track:
        # Rare outcomes have all their probabilities near 0, so quantiles join the even steps.
        spread = np.quantile(self._scores, np.linspace(0, 1, 41))
        rounded = {float(f"{value:.2g}") for value in np.clip(spread, 0, 1)}
        values = sorted({*(np.arange(51) / 50).tolist(), *rounded, self.best_threshold})
        tables = np.array([self._cells(value) for value in values])
        specificity, sensitivity = (tables[:, k, k] / self._totals[k] for k in (0, 1))
        curves: list[Layer] = [
            Line(values, sensitivity, color=0, label="Sensitivity"),
            Line(values, specificity, color=1, label="Specificity"),
        ]
        own, frames = self._chart(), []
        for value, cells, y, x in zip(values, tables, sensitivity, 1 - specificity, strict=True):
            here = Points([x], [y], color="alert", size=1.5)
            charts = [
                Chart([*own.layers, here], x=own.x, y=own.y, title=f"ROC, AUC {self._auc:.3f}"),
                Chart(
                    [*curves, Rule(x=[value], color="alert")],
                    x="Threshold",
                    y=Axis("Share predicted rightly", limits=_UNIT),
                    title="The trade-off",
                ),
            ]
            readout = [Fact("Threshold", value, digits=3), *rate_facts(cells)]
            frames.append(Frame(value, charts, readout))
        return Track(
            frames,
            start=values.index(0.5),
            home=values.index(self.best_threshold),
            result=lambda position: self.confusion(values[position]),
        )

    def _describe(self) -> Report:
        specificity, missed = (self._under / self._totals).T
        columns = [
            Column("threshold", self._thresholds, heading="Threshold", decimals=4),
            Column("sensitivity", 1 - missed, heading="Sensitivity", decimals=3),
            Column("specificity", specificity, heading="Specificity", decimals=3),
        ]
        notes = ["The interval is DeLong's, which takes the probabilities as given."]
        if self._rows == "fitted rows":
            notes.append("These rows flatter the fit: see fit.roc(fit.cross_validate()).")
        if not self._are_counts:
            notes.append("The weights are not counts, so each row is one observation.")
        if self._missing:
            notes.append(f"Left out for a missing value: {counted(self._missing, 'row')}.")
        return Report(
            "ROC curve",
            subtitle=self._rows,
            code=self._formula,
            tables=[Table(columns, max_rows=12)],
            facts=[
                Fact("AUC", self._auc, self._interval_text, digits=3),
                Fact("Best threshold", self.best_threshold, "Youden's", digits=3),
            ],
            notes=notes,
            warnings=self._warnings,
        )


def _outcome_names(model: Model) -> list[str]:
    if meets(model, Categorical):
        return list(model.categories)
    values = model.frame.response
    if isinstance(values, Factor):
        first, *others = values.levels
        return [first, others[0] if len(others) == 1 else f"not {first}"]
    return ["failure", "success"]


def _success(values: Floats) -> Floats:
    return values if values.ndim == 1 else values[:, 1]


def roc_of_fit(
    model: Model, held_out: pd.Series | None, level: float, warnings: Sequence[str]
) -> Roc:
    """Return the curve of the fitted rows, from their fitted or `held_out` probabilities."""
    y, weights = _success(model.response.y), model.response.weights
    outcomes = np.column_stack([1 - y, y]) * weights[:, None]
    if held_out is None:
        return Roc(model, _success(model.mu), outcomes, level, "fitted rows", warnings)
    places = model.frame.by_row(weights)
    if not held_out.index.equals(places.index):
        raise ArgumentError("That cross-validation is of other rows. Call roc() on its own fit.")
    scores = _success(held_out.to_numpy())[places.notna().to_numpy()]
    used = weights > 0
    return Roc(model, scores[used], outcomes[used], level, "cross-validated rows", warnings)


def roc_of_new(
    model: Model, new: Any, predicted: Any, own_weights: Any, weights: Any, level: float
) -> Roc:
    """Return the curve of new rows' `predicted` probabilities. `own_weights` are the fit's."""
    data, frame = snapshot(new), model.frame
    assert frame.terms.response is not None
    if absent := [name for name in frame.columns_in([frame.terms.response]) if name not in data]:
        raise DataError(f"An ROC curve needs the new rows' outcomes. Add {listing(absent)}.")
    evaluator = Evaluator(data, memory=frame.design.memory)
    outcomes = _coded(model, evaluator.variable(frame.terms.response))
    if weights is None and not isinstance(own_weights, str | None):
        raise ArgumentError(
            "The weights of the fit were an array, which cannot follow new data. Pass weights= "
            "for the new rows."
        )
    if (given := own_weights if weights is None else weights) is not None:
        evaluator = evaluator if weights is None else Evaluator(data)
        sizes = as_numbers(row_argument(given, evaluator, "weights"), "weights")
        if (sizes < 0).any() or np.isinf(sizes).any():
            raise DataError("The new rows' weights must be finite, and zero or positive.")
        outcomes = outcomes * sizes[:, None]
    return Roc(model, _success(np.asarray(predicted, dtype=float)), outcomes, level, "new rows")


def _coded(model: Model, values: Any) -> Floats:
    """Return the failures and successes of new rows, coded as the fit's own were."""
    own, label = model.frame.response, model.frame.response_label
    if isinstance(own, Factor) or meets(model, Categorical):
        levels = own.levels if isinstance(own, Factor) else _outcome_names(model)
        factor = as_factor(values)
        seen = [factor.levels[code] for code in np.unique(factor.codes) if code >= 0]
        if unknown := [level for level in seen if level not in levels]:
            raise DataError(
                f"The new rows' {label} has {listing(unknown)}, where the fit's has "
                f"{listing(levels)}. Code them alike."
            )
        y = np.array([*(level != levels[0] for level in factor.levels), np.nan])[factor.codes]
    else:
        y = as_numbers(values, label)
    outcomes = y[:, ::-1] if y.shape[1:] == (2,) else np.column_stack([1 - y, y])
    if (outcomes < 0).any():
        raise DataError(
            f"The new rows' {label} must be 0 or 1, a proportion, or counts that are not negative."
        )
    return np.asarray(outcomes, dtype=float)
