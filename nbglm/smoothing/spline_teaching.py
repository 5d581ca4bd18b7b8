"""The workings of a smoothing spline, laid out for teaching."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats
from nbglm.core.smoothers.bands import band_to_array, spline_rows
from nbglm.core.smoothers.spline import Pooled, SplineOperator
from nbglm.core.smoothers.spline_choice import CRITERIA, Choice, Criterion
from nbglm.display.chart import Axis, Chart, ChartGrid, Layer, Line, Points, Rug, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table

CRITERION_NAMES = {"gcv": "GCV", "cv": "CV", "aic": "AIC", "cp": "Cp"}

_CORNER = 6  # rows and columns of a matrix to show


def df_axis(df: Floats) -> Axis:
    """A logarithmic axis of degrees of freedom, with plain numbers for ticks."""
    marks = [
        m * 10**k for k in range(6) for m in (1, 2, 3, 5) if df[0] - 0.1 <= m * 10**k <= df[-1]
    ]
    return Axis("Degrees of freedom", log=True, ticks={mark: str(mark) for mark in marks} or None)


class Criteria(Plotted):
    """The criteria of a smoothing spline against its degrees of freedom."""

    def __init__(self, choices: Sequence[Choice], y: Pooled, name: str, current: int) -> None:
        operators = [choice.operator for choice in choices]
        self._name, self._current = name, current
        self._columns = {
            "df": np.array([operator.df for operator in operators]),
            "lam": np.array([operator.lam for operator in operators]),
            "spar": np.array([choice.spar for choice in choices]),
        }
        for each in CRITERIA:
            criterion = Criterion(each, operators[0].smoother, y)
            self._columns[each] = np.array([criterion(operator) for operator in operators])

    def _describe(self) -> Table:
        headings = {"lam": "λ", **CRITERION_NAMES}
        columns = [Column(k, v, heading=headings.get(k)) for k, v in self._columns.items()]
        return Table(columns, caption="Criteria by smoothness", highlight=[self._current])

    def _chart(self) -> Chart:
        df, scores, at = self._columns["df"], self._columns[self._name], self._current
        scores = np.where(np.isfinite(scores), scores, np.nan)
        layers: list[Layer] = [
            Line(df, scores),
            Points([df[at]], [scores[at]], color="alert", size=1.5),
        ]
        subtitle = f"The dot is this fit, with {df[at]:.3g} df"
        return Chart(layers, x=df_axis(df), y=CRITERION_NAMES[self._name], subtitle=subtitle)


class SplineMatrices(Plotted):
    """The matrices of a smoothing spline, for x scaled to [0, 1] and weights that average 1.

    S is the fit's own. It equals N(N'WN + λΩ)⁻¹N'W to rounding for the B-spline basis. For the
    natural basis it does so to about three digits, because R rounds the penalty's ⅓ to 0.333 and
    leaves the ends of the spline free.
    """

    def __init__(
        self, operator: SplineOperator, natural: bool, index: pd.Index, label: str
    ) -> None:
        n = len(index)
        what = f"The smoother matrix of {n:,} rows has {n * n:,} numbers"
        check_limit("cells", n * n, what, "Its diagonal is the fit's hat.")
        self._operator, self._natural, self._index, self._label = operator, natural, index, label
        size = len(operator.basis.knots) + (0 if natural else 2)
        self._names = [f"{'N' if natural else 'B'}{j + 1}" for j in range(size)]

    @property
    def basis(self) -> pd.DataFrame:
        """N: a row for each observation, and a column for each basis function."""
        sites = self._operator.smoother.sites
        return pd.DataFrame(self._functions(sites.t)[sites.site], self._index, self._names)

    @property
    def penalty(self) -> pd.DataFrame:
        """Ω, whose entries are ∫ Nⱼ″ Nₖ″."""
        basis = self._operator.basis
        if self._natural:
            # N″ is linear between knots, so Simpson's rule is exact.
            knots, widths = basis.knots, np.diff(basis.knots)[:, None]
            ends = _natural(knots, knots, second=True)
            rule = [(ends[:-1], 1), ((ends[:-1] + ends[1:]) / 2, 4), (ends[1:], 1)]
            omega = sum(values.T @ (values * widths) * share / 6 for values, share in rule)
        else:
            omega = band_to_array(basis.penalty)
        return pd.DataFrame(omega, self._names, self._names)

    @property
    def smoother(self) -> pd.DataFrame:
        """S, which takes y to the fitted values, and whose trace is the fit's df."""
        return pd.DataFrame(self._operator.matrix(), self._index, self._index)

    def to_frame(self) -> pd.DataFrame:
        """Return the whole of the basis N."""
        return self.basis

    def _functions(self, t: Floats) -> Floats:
        knots = self._operator.basis.knots
        return _natural(knots, t) if self._natural else spline_rows(knots, t).to_array()

    def _describe(self) -> Report:
        operator, sites = self._operator, self._operator.smoother.sites
        first = self._index[:_CORNER]
        rows = operator.matrix(sites.low + sites.width * sites.t[sites.site[:_CORNER]])
        tables = [
            _corner(self.basis, "Basis N", len(self._index)),
            _corner(self.penalty, "Penalty Ω", len(self._names)),
            _corner(pd.DataFrame(rows, first, self._index), "Smoother S", len(self._index)),
        ]
        return Report(
            "The matrices of a smoothing spline",
            code="S = N (N'WN + λΩ)⁻¹ N'W",
            tables=tables,
            facts=[Fact("λ", operator.lam), Fact("Trace of S", operator.df)],
            notes=[
                f"{self._label} is scaled to [0, 1]. The whole matrices are .basis, .penalty "
                "and .smoother."
            ],
        )

    def _chart(self) -> ChartGrid:
        sites, t = self._operator.smoother.sites, np.linspace(0, 1, 300)
        x, observed = sites.low + sites.width * t, sites.low + sites.width * sites.t[sites.site]
        functions = self._functions(t).T
        shown = functions[:: max(len(functions) // 30, 1)]
        lines: list[Layer] = [Line(x, f, color=j, width=0.6) for j, f in enumerate(shown)]
        targets = np.quantile(observed, [0.1, 0.5, 0.9], method="nearest")
        order = np.argsort(observed)
        rows = self._operator.matrix(targets)[:, order]
        kernels: list[Layer] = [Line(observed[order], row, color=j) for j, row in enumerate(rows)]
        places = ", ".join(f"{target:.3g}" for target in targets)
        some = f"{len(shown)} of {len(functions)} basis functions"
        return ChartGrid(
            [
                Chart([*lines, Rug(observed)], x=self._label, title="Columns of N", subtitle=some),
                Chart(
                    [Rule(y=[0.0]), *kernels, Rug(observed)],
                    x=self._label,
                    y="Weight on y",
                    title="Rows of S",
                    subtitle=f"For the fit at {places}",
                ),
            ]
        )


def _natural(knots: Floats, t: Floats, second: bool = False) -> Floats:
    """1, t and dₖ − d_{K−1} at t, or their second derivatives.

    dₖ = ((t − ξₖ)₊³ − (t − ξ_K)₊³)/(ξ_K − ξₖ).
    """
    beyond = np.maximum(t[:, None] - knots, 0)
    powers = 6 * beyond if second else beyond**3
    d = (powers[:, :-1] - powers[:, -1:]) / (knots[-1] - knots[:-1])
    line = np.zeros((len(t), 2)) if second else np.column_stack([np.ones(len(t)), t])
    return np.column_stack([line, d[:, :-1] - d[:, -1:]])


def _corner(frame: pd.DataFrame, name: str, n_rows: int) -> Table:
    part = frame.iloc[:_CORNER, :_CORNER]
    columns = [Column(str(label), values, decimals=4) for label, values in part.items()]
    whole = part.shape == (n_rows, frame.shape[1])
    size = f"{n_rows:,} × {frame.shape[1]:,}{'' if whole else ', top left corner'}"
    return Table(columns, part.index, caption=f"{name} ({size})")
