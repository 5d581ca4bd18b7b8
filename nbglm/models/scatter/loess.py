"""Local polynomial regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arguments import number, whole_number
from nbglm.core.distributions import f_p
from nbglm.display.displayed import Displayed, Result
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, choose
from nbglm.fit.call import Call, read_call
from nbglm.fit.members import figure
from nbglm.formula.rows import PerRow
from nbglm.inference.anova import titled
from nbglm.inference.summary import observations_fact, significant
from nbglm.models.scatter.fit import LocalFit
from nbglm.models.scatter.loess_model import LoessModel
from nbglm.smoothing.sample import read_sample


def loess(
    formula: str,
    data: Any,
    *,
    span: float | None = None,
    enp_target: float | None = None,
    degree: int = 2,
    family: str = "gaussian",
    surface: str = "interpolate",
    weights: PerRow = None,
    subset: PerRow = None,
    na_action: str = "omit",
    normalize: bool = True,
    parametric: str | Sequence[str] | None = None,
    drop_square: str | Sequence[str] | None = None,
    statistics: str = "approximate",
    iterations: int = 4,
    cell: float = 0.2,
    env: Mapping[str, Any] | None = None,
) -> LoessFit:
    """Fit a surface in one to four predictors by local polynomials, as R's `loess` does.

    Parameters
    ----------
    formula : str
        A numeric response and predictors. `y ~ a + b` and `y ~ a * b` are the same surface.
    data : data frame or dict
        The variables that the formula names.
    span : float, optional
        The share of the rows in each neighbourhood, 0.75 by default. It may exceed 1.
    enp_target : float, optional
        Sets the span from a rough equivalent number of parameters instead.
    degree : {0, 1, 2}
        The degree of the local polynomials.
    family : {"gaussian", "symmetric"}
        Least squares, or a fit that resists outliers by Tukey's biweight.
    surface : {"interpolate", "direct"}
        Whether to blend fits made at the corners of a k-d tree, or to fit at every point. "direct"
        can extrapolate, and takes time proportional to n².
    weights, subset, na_action, env
        As for `lm`.
    normalize : bool
        Whether to scale several predictors to equal spread. Turn it off for map coordinates.
    parametric : names of predictors, optional
        Those in which the fit is a global polynomial, given the others.
    drop_square : names of predictors, optional
        Those whose square is left out of the local quadratics.
    statistics : {"approximate", "exact"}
        How the residual degrees of freedom are found. "exact" needs an n × n matrix.
    iterations : int
        The number of fits for the symmetric family.
    cell : float
        A cell of the tree is split while it has more than n × span × cell rows.

    Examples
    --------
    >>> from nbglm import datasets, loess
    >>> fit = loess("dist ~ speed", datasets.load("cars"))
    >>> round(fit.enp, 2), round(fit.sigma, 2)
    (4.78, 15.29)
    """
    if span is not None and enp_target is not None:
        raise ArgumentError("span and enp_target each set the smoothness. Give only one.")
    settings: dict[str, Any] = {
        "span": span if span is None else number("span", span, 0, 0.75),
        "enp_target": enp_target if enp_target is None else number("enp_target", enp_target, 0, 5),
        "degree": whole_number("degree", degree, 0, 2),
        "family": choose("family", family, ["gaussian", "symmetric"]),
        "surface": choose("surface", surface, ["interpolate", "direct"]),
        "statistics": choose("statistics", statistics, ["approximate", "exact"]),
        "iterations": whole_number("iterations", iterations, 1, 1000),
        "cell": number("cell", cell, 0, 0.2),
    }
    frame, call = read_call(loess, {**locals(), **settings})
    sample = read_sample(frame, "loess", 4)
    if settings["statistics"] == "exact":
        cells = 3 * len(sample.y) ** 2
        what = f"Exact statistics for {len(sample.y):,} rows need {cells:,} numbers"
        check_limit("cells", cells, what, 'Use statistics="approximate".')
    model = LoessModel.fit(frame, call.options, sample)
    return LoessFit(model, call, [model.doubt()])


class LoessFit(LocalFit, model=LoessModel):
    """A local regression, as `loess` returns it."""

    _model: LoessModel
    _alternatives = ("span", "enp_target")

    span: float = figure("span", "The share of the rows in each neighbourhood.")
    degree: int = figure("degree", "The degree of the local polynomials.")
    enp: float = figure("enp", "The equivalent number of parameters, tr L'L, for the smoother L.")
    one_delta: float = figure("one_delta", "δ₁ = tr (I − L)'(I − L), the divisor of the squares.")
    two_delta: float = figure("two_delta", "δ₂ = tr [(I − L)'(I − L)]².")

    def summary(self) -> Result:
        """Return the fit's figures and settings, as a table."""
        return Result(_report(self._model, self._call, self._warnings, in_full=True))

    def _settings(self) -> dict[str, float]:
        return {"span": self.span, "degree": self.degree}

    def _caption(self) -> str:
        robust = ", robust" if self._call.options["family"] == "symmetric" else ""
        return f"Loess, span {self.span:.3g}, degree {self.degree}{robust}"

    def _describe(self) -> Report:
        return _report(self._model, self._call, self._warnings, in_full=False)

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        if not all(isinstance(other, LoessFit) for other in others):
            raise ArgumentError("anova compares a loess fit only with other loess fits.")
        choose("test", test or "F", ["F"])
        fits = [self, *others]
        calls = [str(fit._call) for fit in fits]
        return Result(_f_tests([fit._model for fit in fits], calls, names))


def _report(model: LoessModel, call: Call, warnings: Sequence[str], in_full: bool) -> Report:
    """Describe a fit, with the text of R's `print`, or `in_full` that of its `summary`."""
    options, shape = model.options, model.plain.layout.shape
    robust, labels = options["family"] == "symmetric", model.sample.labels
    scale = "Residual Scale Estimate" if robust else "Residual Standard Error"
    facts = [
        Fact("Equivalent parameters", model.enp, f"trace {model.df:.3g}", digits=3),
        Fact(scale.capitalize(), model.sigma, f"on {model.df_residual:,.1f} df", digits=4),
        observations_fact(model),
    ]
    if robust:
        facts.append(Fact("Rows given no weight", int(np.sum(model.robustness == 0))))
    text = [
        *("Call:", str(call), ""),
        f"Number of Observations: {model.n}",
        f"Equivalent Number of Parameters: {format_number(round(model.enp, 2))}",
        f"{scale}: {significant(model.sigma)}",
    ]
    if in_full:
        flags = [
            " ".join(str(j in chosen).upper() for j in range(len(labels)))
            for chosen in (shape.parametric, shape.drop_square)
        ]
        blended, cell = options["surface"] == "interpolate", f"{options['cell']:g}"
        text += [
            f"Trace of smoother matrix: {format_number(round(model.df, 2))}  (exact)",
            *("", "Control settings:"),
            f"  span     :  {format_number(model.span)}",
            f"  degree   :  {model.degree}",
            f"  family   :  {options['family']}"
            + (f"\t    iterations = {options['iterations']}" if robust else ""),
            f"  surface  :  {options['surface']}" + (f"\t  cell = {cell}" if blended else ""),
            f"  normalize:  {str(bool(options['normalize'])).upper()}",
            f" parametric:  {flags[0]}",
            f"drop.square:  {flags[1]}",
        ]
        facts.append(Fact("Surface", options["surface"], f"cell {cell}" if blended else ""))
        for name, chosen in (("Parametric", shape.parametric), ("No square", shape.drop_square)):
            if chosen:
                facts.append(Fact(name, ", ".join(labels[j] for j in chosen)))
    return Report(
        "Local regression",
        subtitle=f"span {model.span:.3g}, degree {model.degree}, {options['family']} family",
        code=model.frame.written,
        facts=facts,
        warnings=warnings,
        text=text,
    )


def _f_tests(
    models: Sequence[LoessModel], calls: Sequence[str], names: Sequence[str] | None
) -> Report:
    """Test each fit against the one before, by Cleveland and Devlin's (1988) approximate F."""
    first = models[0].sample
    for model in models[1:]:
        if not (
            np.array_equal(model.sample.y, first.y) and np.array_equal(model.sample.w, first.w)
        ):
            raise DataError(
                "The fits differ in their response, rows or weights, so they cannot be compared. "
                "Missing values are the usual cause: drop the incomplete rows first."
            )
    largest = max(models, key=lambda model: model.enp)
    rss = np.array([model.sigma**2 * model.one_delta for model in models])
    changes = np.diff([*np.transpose([model.deltas for model in models]), rss])
    one, two, squares = np.abs(np.column_stack([np.full(3, np.nan), changes]))
    with np.errstate(all="ignore"):
        statistic = squares / one / largest.sigma**2
        p_value = f_p(statistic, one**2 / two, largest.df_residual)
    # R takes the size of the change, so a larger model that fits worse can look significant.
    worse = np.concatenate([[False], changes[0] * changes[2] < 0])
    statistic[worse] = p_value[worse] = np.nan
    calls = titled(calls, names)
    table = Table(
        [
            Column("ENP", [model.enp for model in models], decimals=2),
            Column("RSS", rss),
            Column("F-value", statistic, "statistic"),
            Column("Pr(>F)", p_value, "p_value"),
        ],
        pd.Index(names) if names else pd.RangeIndex(1, len(models) + 1),
        stub="Model",
        digits=5,
        missing="",
    )
    heading = f"Analysis of Variance:   denominator df {largest.df_residual:.2f}"
    return Report(
        "Analysis of variance",
        subtitle=f"denominator df {largest.df_residual:.2f}",
        code=calls,
        tables=[table],
        notes=["Where the larger model fits worse, there is no test."] if worse.any() else [],
        text=[*calls, "", heading, "", table],
    )
