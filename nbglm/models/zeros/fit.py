"""The result of `zeroinfl` and `hurdle`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from nbglm._limits import check_limit
from nbglm.core.arguments import floats_or_empty, r_names
from nbglm.display.report import Fact
from nbglm.display.table import NamedVector, Table
from nbglm.errors import ArgumentError, choose, warn
from nbglm.fit.maximised import MaximisedFit, some_rows
from nbglm.fit.members import figure
from nbglm.formula.rows import PerRow
from nbglm.formula.slips import idle_removals
from nbglm.formula.two_parts import TwoParts, split, update_parts
from nbglm.inference.summary import Lines, significant
from nbglm.models.zeros.model import ZerosModel


class ZerosFit(MaximisedFit, model=ZerosModel):
    """The result of `zeroinfl` or `hurdle`."""

    _model: ZerosModel

    family: str = figure("family_name", "The distribution of the count part.")

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, for which the count part's variance is μ + μ²/θ; or None."""
        model = self._model
        if not model.has_theta:
            return None
        return (math.inf if model.theta > 1 else 0.0) if model.runs_off[-1] else model.theta

    @property
    def theta_se(self) -> float | None:
        """The standard error of θ, which is θ times that of log θ; or None."""
        model = self._model
        if not model.has_theta:
            return None
        return math.nan if model.runs_off[-1] else model.theta * math.hypot(*model.root[-1])

    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
    def predict(  # type: ignore[override]
        self,
        new: Any = None,
        type: str = "response",
        *,
        at: ArrayLike | None = None,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: PerRow = None,
    ) -> Any:
        """Predict the mean, either part, or the probability of each count.

        Parameters
        ----------
        new : data frame or dict, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"response", "count", "zero", "prob"}
            As in pscl, "count" is the count part's mean before any truncation. "zero" is the
            probability of an extra zero; for a hurdle, it is the mean over the "count".
        at : list of int, optional
            The counts for "prob", each of which gets a column. By default, 0 to the largest seen.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence"}, optional
            An interval made on the log scale, or on the logit scale for a probability.
        level : float
            The interval's coverage.
        offset : array or str, optional
            The new rows' values of an offset that was given to the fit as an array.

        Examples
        --------
        >>> from nbglm import hurdle
        >>> fit = hurdle("y ~ 1", {"y": [0, 0, 0, 2, 3, 4, 5]})
        >>> fit.predict(type="prob", at=[0, 1]).head(1).round(2)
              0     1
        0  0.43  0.07
        """
        model, with_se = self._model, bool(se_fit or interval)
        type = choose("type", type, ["response", "count", "zero", "prob"])
        rows = self._encoded(new, offset)
        encoded = rows or model.frame.encoded()
        if type == "prob":
            if with_se:
                raise ArgumentError(
                    'type="prob" has no standard errors. Use bootstrap(statistic=...).'
                )
            counts = self._counts(at, encoded.X.shape[0])
            values = model.probabilities(encoded, counts).T
            return self._labelled(dict(zip(map(int, counts), values, strict=True)), rows, "fit")
        if at is not None:
            raise ArgumentError('at= lists the counts for type="prob". Add that, or drop at=.')
        kind = type if type != "zero" else "factor" if model.is_hurdle else "logistic"
        if not with_se:
            return self._labelled(np.exp(model.log_value(encoded, kind)[0]), rows, "fit")
        values, gradient = model.value_gradient(encoded, kind)
        scale = "logit" if kind == "logistic" else "log"
        return self._predictions(values, gradient, scale, rows, se_fit, interval, level)

    def update(self, formula: str | None = None, **changes: Any) -> Self:
        """Fit again with another formula or other arguments.

        Parameters
        ----------
        formula : str, optional
            A dot stands for what was there. ``". ~ . + x | ."`` adds x to the count part, and
            ``". ~ . + x"`` adds it to both.
        **changes
            Any argument of the function that made this fit, `data` included.

        Examples
        --------
        >>> from nbglm import hurdle
        >>> data = {"y": [0, 2, 0, 3, 0, 4, 5], "x": [1, 2, 3, 4, 5, 6, 7]}
        >>> hurdle("y ~ x", data).update(". ~ . | 1").formula
        'y ~ x | 1'
        """
        if formula is None:
            return super().update(**changes)
        terms, (first, second) = cast(TwoParts, self._model.frame.terms), split(formula)
        pairs = zip(terms.parts, (first, second), strict=True)
        for part, change in [(terms, first)] if first is second else pairs:
            for warning in idle_removals(part, change.label):
                warn(warning)
        return self._call.repeat(update_parts(terms, formula), changes)

    def _counts(self, at: ArrayLike | None, n_rows: int) -> Any:
        size = int(self._model.response.y.max()) + 1 if at is None else np.size(at)
        what = f"{size:,} probabilities for each of {n_rows:,} rows are too many"
        check_limit("cells", size * n_rows, what, "Name the counts in at=.")
        counts = np.arange(float(size)) if at is None else floats_or_empty(at).ravel()
        if not (len(counts) and (np.isfinite(counts) & (counts == np.abs(np.rint(counts)))).all()):
            raise ArgumentError("at must be whole numbers from 0 up, such as range(10).")
        return np.array(list(dict.fromkeys(counts)))

    @property
    def _title(self) -> str:  # type: ignore[override]
        return "Hurdle regression" if self._model.is_hurdle else "Zero-inflated regression"

    def _subtitle(self) -> str:
        return f"{'negative binomial' if self._model.has_theta else 'Poisson'} counts"

    def _facts(self) -> list[Fact]:
        model, facts = self._model, super()._facts()
        if self.theta is not None:
            detail = "" if model.runs_off[-1] else f"standard error {self.theta_se:.3g}"
            facts.append(Fact("θ", self.theta, detail, digits=4))
        return facts

    def _notes(self) -> list[str]:
        return ["The count part has a log link, and the zero part a logit link."]

    def _glance(self) -> dict[str, float]:
        return super()._glance() | ({} if self.theta is None else {"theta": self.theta})

    def _ratio_name(self) -> str:
        return "Rate or odds ratio"

    def _text(self, table: Table | None) -> Lines:
        model, theta = self._model, self.theta
        family = "truncated " * model.is_hurdle + ("negbin" if model.has_theta else "poisson")
        headings = [
            f"Count model coefficients ({family} with log link):",
            f"Zero{' hurdle' if model.is_hurdle else '-inflation'} model coefficients "
            "(binomial with logit link):",
        ]
        shape = [] if theta is None else [f"Theta = {round(theta, 4):g}"]
        names, cut = [list(design.names) for design in model.designs], len(model.designs[0].names)
        if table is None:
            count = NamedVector(names[0], self.coef.iloc[:cut], gap=2)
            zero = NamedVector(names[1], self.coef.iloc[cut:], gap=2)
            return [headings[0], count, *shape, "", headings[1], zero]
        end = len(model.usual_columns)
        rows = np.delete(model.plain_columns, slice(cut, end))
        counts = replace(some_rows(table, rows, [*names[0], *model.names[end:]]), legend=False)
        quartiles = np.quantile(model.residuals("pearson"), np.arange(5) / 4)
        return [
            "Pearson residuals:",
            NamedVector(["Min", "1Q", "Median", "3Q", "Max"], quartiles),
            *("", headings[0], counts),
            *("", headings[1], some_rows(table, slice(cut, end), names[1])),
            "",
            *shape,
            f"Number of Newton iterations: {self.iterations}",
            f"Log-likelihood: {significant(self.loglik)} on {model.n_parameters} Df",
        ]
