"""How loess fits describe and compare themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbglm.core.distributions import f_p
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import DataError
from nbglm.models.parts.reports import significant

if TYPE_CHECKING:
    from nbglm.models.scatter.loess import LoessFit


def describe(fit: LoessFit, in_full: bool) -> Report:
    """Describe a fit, with the text of R's `print`, or `in_full` that of its `summary`."""
    options, shape = fit._call.options, fit._plain.layout.shape
    robust, labels = options["family"] == "symmetric", fit._sample.labels
    scale = "Residual Scale Estimate" if robust else "Residual Standard Error"
    facts = [
        Fact("Equivalent parameters", fit.enp, f"trace {fit.df:.3g}", digits=3),
        Fact(scale.capitalize(), fit.sigma, f"on {fit.df_residual:,.1f} df", digits=4),
        fit._observations_fact(),
    ]
    if robust:
        facts.append(Fact("Rows given no weight", int(np.sum(fit._robustness == 0))))
    text = [
        *("Call:", str(fit._call), ""),
        f"Number of Observations: {fit.nobs}",
        f"Equivalent Number of Parameters: {format_number(round(fit.enp, 2))}",
        f"{scale}: {significant(fit.sigma)}",
    ]
    if in_full:
        flags = [
            " ".join(str(j in chosen).upper() for j in range(len(labels)))
            for chosen in (shape.parametric, shape.drop_square)
        ]
        blended, cell = options["surface"] == "interpolate", f"{options['cell']:g}"
        text += [
            f"Trace of smoother matrix: {format_number(round(fit.df, 2))}  (exact)",
            *("", "Control settings:"),
            f"  span     :  {format_number(fit.span)}",
            f"  degree   :  {fit.degree}",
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
        subtitle=f"span {fit.span:.3g}, degree {fit.degree}, {options['family']} family",
        code=fit.formula,
        facts=facts,
        warnings=fit.warnings,
        text=text,
    )


def compare(fits: Sequence[LoessFit], names: Sequence[str] | None) -> Report:
    """Test each fit against the one before, by Cleveland and Devlin's (1988) approximate F."""
    first = fits[0]._sample
    for fit in fits[1:]:
        if not (np.array_equal(fit._sample.y, first.y) and np.array_equal(fit._sample.w, first.w)):
            raise DataError(
                "The fits differ in their response, rows or weights, so they cannot be compared. "
                "Missing values are the usual cause: drop the incomplete rows first."
            )
    largest = max(fits, key=lambda fit: fit.enp)
    rss = np.array([fit.sigma**2 * fit.one_delta for fit in fits])
    changes = np.diff([[fit.one_delta for fit in fits], [fit.two_delta for fit in fits], rss])
    one, two, squares = np.abs(np.column_stack([np.full(3, np.nan), changes]))
    with np.errstate(all="ignore"):
        statistic = squares / one / largest.sigma**2
        p_value = f_p(statistic, one**2 / two, largest.df_residual)
    # R takes the size of the change, so a larger model that fits worse can look significant.
    worse = np.concatenate([[False], changes[0] * changes[2] < 0])
    statistic[worse] = p_value[worse] = np.nan
    titles = names or [f"Model {number + 1}" for number in range(len(fits))]
    calls = [f"{title}: {fit._call}" for title, fit in zip(titles, fits, strict=True)]
    table = Table(
        [
            Column("ENP", [fit.enp for fit in fits], decimals=2),
            Column("RSS", rss),
            Column("F-value", statistic, "statistic"),
            Column("Pr(>F)", p_value, "p_value"),
        ],
        pd.Index(names) if names else pd.RangeIndex(1, len(fits) + 1),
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
