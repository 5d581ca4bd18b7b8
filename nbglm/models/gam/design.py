"""The design of a GAM: its parametric columns, then those of each smooth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.gam.penalties import Block
from nbglm.core.gam.smooths import Smooth, constrain_nested, random_smooth, spline_smooth, times
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix, Part
from nbglm.errors import ArgumentError, FitWarning, suggestion, warn
from nbglm.formula.design import Variable
from nbglm.formula.frame import ModelFrame
from nbglm.formula.syntax import error_at
from nbglm.formula.values import Factor, Value, align_levels, as_text, is_logical
from nbglm.formula.wording import listing
from nbglm.models.gam.reading import Request, read_sp
from nbglm.smoothing.terms import no_such_smooth

Variables: TypeAlias = Mapping[str, Floats | Factor]


def points_of(request: Request, variables: Variables) -> Floats:
    """A term's variables as the columns of one array, factors as their codes."""
    values = (variables[name] for name in request.variables)
    return np.array([v.codes if isinstance(v, Factor) else v for v in values], dtype=float).T


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """A smooth in its place in the design. `level` is its level of a factor `by` variable.

    `columns` is empty until every smooth has its final size.
    """

    request: Request
    smooth: Smooth
    level: int | None
    columns: slice = field(default_factory=lambda: slice(0))

    @property
    def label(self) -> str:
        return self.smooth.label

    def multiplier(self, variables: Variables) -> Floats | None:
        """What the smooth is multiplied by in each row."""
        by = None if self.request.by is None else variables[self.request.by]
        return (by.codes == self.level).astype(float) if isinstance(by, Factor) else by

    def part(self, variables: Variables) -> Part:
        return self.smooth.columns(points_of(self.request, variables), self.multiplier(variables))


@dataclass(frozen=True, eq=False)
class GamDesign:
    """The smooths of a model, which follow its `n_parametric` other columns."""

    n_parametric: int
    terms: tuple[SmoothTerm, ...]
    select: bool

    @cached_property
    def blocks(self) -> list[Block]:
        """The parametric block, then one for each smooth."""
        smooths = [
            Block(t.columns, t.smooth.penalties, t.smooth.null_dimension) for t in self.terms
        ]
        return [Block(slice(0, self.n_parametric)), *smooths]

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def names(self) -> list[str]:
        return [f"{t.label}.{j + 1}" for t in self.terms for j in range(t.smooth.size)]

    @property
    def penalty_names(self) -> list[str]:
        """As in mgcv, a smooth with several penalties numbers them."""
        counts = [(term.label, len(term.smooth.penalties)) for term in self.terms]
        return [f"{label}{j + 1}" if n > 1 else label for label, n in counts for j in range(n)]

    def penalties_of(self, term: SmoothTerm) -> slice:
        """Where a term's smoothing parameters are among all of them."""
        first = sum(len(t.smooth.penalties) for t in self.terms[: self.terms.index(term)])
        return slice(first, first + len(term.smooth.penalties))

    def find(self, name: str) -> list[SmoothTerm]:
        """The smooth with this label, or else those of this call or variable."""
        wanted = str(name).replace(" ", "")

        def named(*labels: str) -> bool:
            return wanted in (label.replace(" ", "") for label in labels)

        found = [term for term in self.terms if named(term.label)] or [
            term
            for term in self.terms
            if named(term.request.label, term.request.call.label, *term.request.variables)
        ]
        if not found:
            raise no_such_smooth(str(name), self.labels)
        return found

    def matrix(self, parametric: Matrix, variables: Variables) -> Matrix:
        n = parametric.shape[0]
        return parametric.beside(Matrix(n, [term.part(variables) for term in self.terms]))

    def smoothing_parameters(self, given: Any) -> Floats:
        """Each penalty's λ, or NaN where it is to be chosen. A term's own `sp` wins, as in mgcv."""
        names = self.penalty_names
        if isinstance(given, Mapping):
            for name in given.keys() - {*names}:
                raise ArgumentError(
                    f'sp names "{name}", but the penalties are {", ".join(names) or "none"}.'
                )
            given = [given.get(name) for name in names]
        sp = np.full(len(names), np.nan) if given is None else read_sp(given)
        if sp.size != len(names):
            raise ArgumentError(
                f"sp has {sp.size} values, but the model has {len(names)} penalties "
                f"({', '.join(names) or 'none'}). Give one for each, with -1 for any to be chosen."
            )
        for term in self.terms:
            own, count = term.request.sp, len(term.smooth.penalties)
            if own is not None and count:
                if own.size != count:
                    message = f"{term.label} has {count} penalties, so its sp needs {count} values."
                    raise error_at(term.request.call, message)
                sp[self.penalties_of(term)] = own
        return sp


def _smooth_of(
    request: Request, variables: Variables, select: bool, discrete: bool
) -> tuple[Smooth, Part]:
    x = points_of(request, variables)
    if request.is_random:
        return random_smooth(request.variables, request.margins[0], x)
    by = None if request.by is None else variables[request.by]
    # A varying multiplier keeps even a constant function distinct from the intercept. A few
    # units in the last place are only the rounding of a computed constant.
    varies = isinstance(by, np.ndarray) and np.ptp(by) > 16 * EPSILON * np.abs(by).max()
    return spline_smooth(
        request.call.function, request.variables, request.margins, x,
        centre=not varies, select=select, discrete=discrete,
    )  # fmt: skip


def _copies(request: Request, smooth: Smooth, frame: ModelFrame) -> Iterator[SmoothTerm]:
    """The term itself, or one for each level of its `by` factor: all but the first if ordered."""
    if request.by is None:
        yield SmoothTerm(request, smooth, None)
        return
    by = frame.variables[request.by]
    suffixes: dict[int | None, str] = {None: ""}
    if isinstance(by, Factor):
        suffixes = dict(list(enumerate(by.levels))[by.ordered :])
    for level, suffix in suffixes.items():
        tag = f":{request.by}{suffix}"
        variables = tuple(name + tag for name in smooth.variables)
        yield SmoothTerm(
            request, replace(smooth, label=smooth.label + tag, variables=variables), level
        )


def _has_constant(frame: ModelFrame) -> bool:
    if frame.design.intercept or not frame.X.shape[1]:
        return frame.design.intercept
    ones = np.ones(len(frame.rows))
    return bool(np.allclose(frame.X @ least_squares(frame.X, ones, ones).beta, 1))


def build_design(
    frame: ModelFrame, requests: Sequence[Request], *, select: bool, discrete: bool
) -> tuple[GamDesign, Matrix]:
    """Set up every smooth on the rows of `frame`. Return the design and its whole matrix."""
    n, end = frame.X.shape
    terms: list[SmoothTerm] = []
    parts: list[Part] = []
    for request in requests:
        smooth, part = _smooth_of(request, frame.variables, select, discrete)
        copies = list(_copies(request, smooth, frame))
        width = end + sum(term.smooth.size for term in (*terms, *copies))
        mend = "Lower k, or use a factor with fewer levels."
        check_limit("columns", width, f"With {request.label} the model has {width:,} columns", mend)
        if isinstance(part, np.ndarray):
            cells = part.size * len(copies)
            check_limit("cells", cells, f"{request.label} needs {cells:,} numbers", mend)
        terms += copies
        parts += [times(part, term.multiplier(frame.variables)) for term in copies]
    smooths, parts = constrain_nested([t.smooth for t in terms], parts, n, _has_constant(frame))
    seen: Counter[str] = Counter()
    for j, smooth in enumerate(smooths):
        seen[smooth.label] += 1
        if seen[smooth.label] > 1:
            smooth = replace(smooth, label=f"{smooth.label}.{seen[smooth.label] - 1}")
        terms[j] = replace(terms[j], smooth=smooth, columns=slice(end, end + smooth.size))
        end += smooth.size
    return GamDesign(frame.X.shape[1], tuple(terms), select), frame.X.beside(Matrix(n, parts))


@dataclass(frozen=True, eq=False)
class Grouping(Variable):
    """A factor whose levels are a sample. New ones are coded after those of the fit."""

    accepts_new_levels = True

    def conform(self, value: Value) -> Floats | Factor:
        if is_logical(value):
            return super().conform(value)
        return align_levels(
            value if isinstance(value, Factor) else as_text(value), self.levels or ()
        )


def admit_new_levels(frame: ModelFrame, design: GamDesign) -> ModelFrame:
    """Let new data bring new levels of each factor that has only random effects.

    A parametric term, or the unpenalised part of a smooth, has no prior mean to fall back on.
    """
    random: set[str | None] = set()
    fixed: set[str | None] = {label for term in frame.design.terms for label in term.key}
    for term in design.terms:
        used = {*term.request.variables, term.request.by}
        if term.smooth.null_dimension:
            fixed |= used
        elif term.request.has_random_margin:
            random |= used
    variables = {
        label: Grouping(**vars(v)) if v.levels and label in random - fixed else v
        for label, v in frame.design.variables.items()
    }
    return replace(frame, design=replace(frame.design, variables=variables))


def warn_of_new_levels(frame: ModelFrame, new: Mapping[str, Floats | Factor]) -> None:
    for label, values in new.items():
        known = frame.design.variables[label].levels or ()
        if isinstance(values, Factor) and (unseen := values.levels[len(known) :]):
            count = np.count_nonzero(values.codes >= len(known))
            rows = "1 row is" if count == 1 else f"{count:,} rows are"
            warn(
                FitWarning(
                    f"{label} has the new {'levels' if unseen[1:] else 'level'} {listing(unseen)}, "
                    f"so {rows} predicted at the population mean, with a random effect of zero. "
                    "Standard errors and intervals leave out the variation between groups."
                    f"{suggestion(unseen[0], known[:1000])}"
                )
            )
