"""Spline and polynomial bases as results that show their values and plot their functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from nbglm.core.arrays import Floats
from nbglm.core.bases import BasisFunctions, Polynomial, Spline, choose_polynomial, choose_spline
from nbglm.display.chart import Chart, Layer, Line, Rug, Rule
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.data import from_python
from nbglm.formula.frame import ModelFrame
from nbglm.formula.values import as_numbers, as_vector
from nbglm.formula.wording import counted
from nbglm.widgets.scene import Frame, Scene, Track

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

_CURVE_POINTS = 400
_MOST_IN_LEGEND = 8
_MOST_KNOTS_SHOWN = 12
_MOST_DF = 20


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Plotted):
    """Basis functions and their values at x, from `ns`, `bs`, `poly` or a fit's `basis`.

    ``np.asarray(basis)`` and ``to_frame()`` give the values, one column for each function, and
    ``plot()`` draws the functions with the knots marked.

    Examples
    --------
    >>> basis = ns([1, 2, 4, 7, 9, 12], df=2)
    >>> basis.shape, basis.knots.tolist(), basis.boundary_knots.tolist()
    ((6, 2), [5.5], [1.0, 12.0])
    """

    _functions: BasisFunctions
    _x: pd.Series
    _label: str

    @property
    def x(self) -> pd.Series:
        """The values that the basis is shown at."""
        return self._x.copy()

    @property
    def shape(self) -> tuple[int, int]:
        """The number of x values, and of basis functions."""
        return len(self._x), self._functions.n_columns

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self._functions.degree

    @property
    def knots(self) -> Floats:
        """The interior knots. A polynomial has none."""
        return self._functions.knots.copy() if isinstance(self._functions, Spline) else np.empty(0)

    @property
    def boundary_knots(self) -> Floats:
        """The two boundary knots. A polynomial has none."""
        functions = self._functions
        return functions.boundary_knots.copy() if isinstance(functions, Spline) else np.empty(0)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.asarray(self._functions(self._x.to_numpy()), dtype=dtype)

    def __len__(self) -> int:
        return len(self._x)

    def __getitem__(self, key: Any) -> Any:
        return self.__array__()[key]

    def __iter__(self) -> Any:
        return iter(self.__array__())

    def to_frame(self) -> pd.DataFrame:
        """Return the values, with columns "1", "2", ... as in R, on the index of x."""
        return self.predict(self._x)

    def predict(self, x: ArrayLike) -> pd.DataFrame:
        """Evaluate the same functions at other values.

        Parameters
        ----------
        x
            The new values. A Series keeps its index.

        Returns
        -------
        One row for each value and one column for each function.

        Examples
        --------
        >>> ns([1, 2, 4, 7, 9, 12], df=2).predict([4, 15]).round(3)
               1      2
        0  0.410 -0.227
        1  0.085  1.461
        """
        new = _as_x(x)
        names = [str(j + 1) for j in range(self.shape[1])]
        return pd.DataFrame(self._functions(new.to_numpy()), index=new.index, columns=names)

    def _repr_html_(self) -> str:
        """The table alone: the plot is drawn only when it is asked for."""
        return Displayed._repr_html_(self)

    def explore(self) -> Explorer:
        """Return a slider over df, showing the functions and knots of an `ns` or `bs` basis.

        Examples
        --------
        >>> explorer = ns(range(20), df=2).explore()
        >>> explorer.slider.value = 4
        >>> explorer.result.knots.tolist()
        [4.75, 9.5, 14.25]
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(basis_scene([self]))

    @property
    def _title(self) -> str:
        if isinstance(self._functions, Polynomial):
            return f"{'Raw' if self._functions.raw else 'Orthogonal'} polynomial basis"
        return "Natural cubic spline basis" if self._functions.natural else "B-spline basis"

    def _chart(self) -> Chart:
        x = self._x.dropna().to_numpy()
        span = np.concatenate([x, self.boundary_knots])
        grid = np.union1d(np.linspace(span.min(), span.max(), _CURVE_POINTS), self.knots)
        named = self.shape[1] <= _MOST_IN_LEGEND
        layers: list[Layer] = [Rug(x)]
        if self.boundary_knots.size:
            layers.append(Rule(x=self.boundary_knots, dashed=False))
        if self.knots.size:
            layers.append(Rule(x=self.knots, label="Knots"))
        for j, curve in enumerate(self._functions(grid).T):
            layers.append(Line(grid, curve, color=j, label=f"Column {j + 1}" if named else ""))
        name = str(self._x.name)
        return Chart(layers, x=name, y="Value", title=self._title, subtitle=self._label)

    def _describe(self) -> Report:
        values = self.to_frame()
        # Rounding error where a function is zero would force scientific notation.
        values = values.mask(values.abs() < 1e-13 * values.abs().max(), 0.0)
        decimals: int | None = 4
        if isinstance(self._functions, Polynomial):
            # Orthonormal columns shrink as 1/√n, and raw powers have no common scale.
            decimals = None if self._functions.raw else 4 + int(np.log10(len(self)) / 2.5)
        shown = [
            Column(name, column, decimals=decimals, group="Basis function")
            for name, column in values.items()
        ]
        x = Column(str(self._x.name), self._x, digits=6)
        plain = Table(
            [Column(name, column) for name, column in values.items()], values.index, digits=7
        )
        facts = [Fact("Degree", self.degree)]
        if isinstance(self._functions, Spline):
            facts += [
                Fact("Knots", _listed(self.knots)),
                Fact("Boundary knots", _listed(self.boundary_knots)),
                Fact("Intercept", "yes" if self._functions.intercept else "no"),
            ]
        return Report(
            self._title,
            subtitle=f"{len(self):,} rows × {counted(self.shape[1], 'column')}",
            code=self._label,
            tables=[Table([x, *shown], values.index, max_rows=12)],
            facts=facts,
            text=[
                f"{self._title}: {self._label}",
                "",
                plain,
                "",
                *(f"{fact.label}: {fact.value}" for fact in facts),
            ],
        )


def ns(
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    boundary_knots: ArrayLike | None = None,
    intercept: bool = False,
) -> Basis:
    """Make a natural cubic spline basis, as R's `splines::ns`.

    Parameters
    ----------
    x : array or Series
        The values. A missing one gives a row of NaN.
    df : int, optional
        The number of basis functions. ``df - 1 - intercept`` knots go at quantiles of x.
    knots : array, optional
        The interior knots, in place of `df`.
    boundary_knots : two numbers, optional
        Beyond these two the functions are straight lines. By default, the range of x.
    intercept : bool
        Whether the functions span a constant too.

    Returns
    -------
    basis
        It has its `knots`, `to_frame`, `predict` for other values of x, `plot` and `explore`.

    Examples
    --------
    >>> ns([1, 2, 4, 7, 9, 12], df=3).knots.round(2).tolist()
    [3.33, 7.67]
    """
    return _spline("ns", x, df, knots, boundary_knots, intercept, 3)


def bs(
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    *,
    degree: int = 3,
    boundary_knots: ArrayLike | None = None,
    intercept: bool = False,
) -> Basis:
    """Make a B-spline basis, as R's `splines::bs`.

    Parameters
    ----------
    x : array or Series
        The values. A missing one gives a row of NaN.
    df : int, optional
        The number of basis functions. ``df - degree - intercept`` knots go at quantiles of x.
    knots : array, optional
        The interior knots, in place of `df`.
    degree : int
        The degree of the pieces: 1 for a broken line, 3 for a cubic spline.
    boundary_knots : two numbers, optional
        The ends of the interval that the basis is for. By default, the range of x.
    intercept : bool
        Whether the functions span a constant too, and so sum to one.

    Returns
    -------
    basis
        It has its `knots`, `to_frame`, `predict` for other values of x, `plot` and `explore`.

    Examples
    --------
    >>> np.asarray(bs([0, 1, 2, 4], knots=[2], degree=1)).tolist()
    [[0.0, 0.0], [0.5, 0.0], [1.0, 0.0], [0.0, 1.0]]
    """
    return _spline("bs", x, df, knots, boundary_knots, intercept, degree)


def poly(x: ArrayLike, degree: int = 1, *, raw: bool = False) -> Basis:
    """Make orthogonal polynomials of degrees 1 to `degree`, as R's `poly`.

    Parameters
    ----------
    x : array or Series
        The values. A missing one gives a row of NaN.
    degree : int
        The highest degree, which must be less than the number of distinct values.
    raw : bool
        Whether to use the plain powers of x instead.

    Returns
    -------
    basis
        It has `to_frame`, `predict` for other values of x, `plot` and `explore`.

    Examples
    --------
    >>> poly([1, 2, 3, 4], 2).to_frame().round(3)
           1    2
    0 -0.671  0.5
    1 -0.224 -0.5
    2  0.224 -0.5
    3  0.671  0.5
    """
    values = _as_x(x)
    functions = choose_polynomial(values.to_numpy(), degree, raw=bool(raw))
    option = ", raw = TRUE" if raw else ""
    return Basis(functions, values, f"poly({values.name}, {degree}{option})")


def term_basis(frame: ModelFrame, term: str | None = None) -> Basis:
    """The basis of a fit's term, at the rows that the fit used."""
    fitted = frame.design.basis(term)
    x = _numbers(frame.evaluate(fitted.argument), fitted.argument.label)
    return Basis(
        fitted.functions, pd.Series(x, frame.index, name=fitted.argument.label), fitted.label
    )


def _spline(
    name: str,
    x: ArrayLike,
    df: int | None,
    knots: ArrayLike | None,
    boundary_knots: ArrayLike | None,
    intercept: bool,
    degree: int,
) -> Basis:
    values = _as_x(x)
    spline = choose_spline(
        values.to_numpy(),
        natural=name == "ns",
        df=df,
        knots=None if knots is None else _numbers(knots, "knots"),
        boundary_knots=None
        if boundary_knots is None
        else _numbers(boundary_knots, "boundary_knots"),
        degree=degree,
        intercept=bool(intercept),
    )
    arguments = [str(values.name)]
    arguments.append(
        f"df = {spline.n_columns}" if knots is None else f"knots = c({_listed(spline.knots, '')})"
    )
    if spline.degree != 3:
        arguments.append(f"degree = {spline.degree}")
    if spline.intercept:
        arguments.append("intercept = TRUE")
    if boundary_knots is not None:
        arguments.append(f"Boundary.knots = c({_listed(spline.boundary_knots)})")
    return Basis(spline, values, f"{name}({', '.join(arguments)})")


def _numbers(given: Any, what: str) -> Floats:
    if isinstance(given, str):
        raise DataError(f'{what} must be numbers, such as data["{given}"], not a name.')
    return as_numbers(as_vector(from_python(given, what), what), what)


def _as_x(x: Any) -> pd.Series:
    name = getattr(x, "name", None)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    return pd.Series(_numbers(x, "x"), index=index, name="x" if name in (None, "") else name)


def _listed(knots: Floats, empty: str = "none") -> str:
    shown = [format_number(knot, 6) for knot in knots]
    if len(shown) > _MOST_KNOTS_SHOWN:
        shown[_MOST_KNOTS_SHOWN // 2 : -_MOST_KNOTS_SHOWN // 2 + 1] = ["..."]
    return ", ".join(shown) or empty


def basis_scene(bases: Sequence[Basis]) -> Scene:
    """A track for each spline basis."""
    splines = {basis._label: basis for basis in bases if isinstance(basis._functions, Spline)}
    if not splines:
        raise ArgumentError("Only ns() and bs() bases have knots to explore. Try plot().")
    return Scene(
        "Spline basis",
        slider="Degrees of freedom",
        button="Reset",
        selectors={"Term": list(splines)},
        track=lambda term: _track(splines[term]),
        restarts=True,
    )


def _track(own: Basis) -> Track:
    """The basis itself stands at its own df, and knots are at quantiles of x at the others."""
    spline, x = own._functions, own._x.dropna().to_numpy()
    assert isinstance(spline, Spline)
    least = spline.n_columns - len(spline.knots)
    most = min(_MOST_DF, np.unique(x).size - 1)
    sizes = sorted({*range(least, most + 1), spline.n_columns})
    usual = np.array_equal(spline.boundary_knots, [x.min(), x.max()])
    boundary = None if usual else spline.boundary_knots

    def at(df: int) -> Basis:
        if df == spline.n_columns:
            return own
        if spline.natural:
            return ns(own._x, df, boundary_knots=boundary, intercept=spline.intercept)
        return bs(
            own._x, df, degree=spline.degree, boundary_knots=boundary, intercept=spline.intercept
        )

    rug, bases, frames = Rug(x), [], []
    for df in sizes:
        basis = at(df)
        chart = basis._chart()
        knots = [layer for layer in chart.layers if isinstance(layer, Rule)]
        curves = [replace(layer, label="") for layer in chart.layers if isinstance(layer, Line)]
        layers: list[Layer] = [rug, *knots, *curves]
        readout = [
            Fact("df", df),
            Fact("Interior knots", len(basis.knots)),
            Fact("Degree", basis.degree),
        ]
        bases.append(basis)
        frames.append(Frame(df, [replace(chart, layers=layers, subtitle="")], readout))
    start = sizes.index(spline.n_columns)
    return Track(frames, start=start, home=start, result=bases.__getitem__)
