"""Functions that make factors, order their levels and give them contrasts."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise, product
from typing import Literal

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats, Ints
from nbglm.errors import DataError, FormulaError, suggestion
from nbglm.formula.calls import Arguments, function
from nbglm.formula.contrasts import CONTRASTS, Contrast, named_contrast
from nbglm.formula.numbers import is_long
from nbglm.formula.operators import check_length
from nbglm.formula.syntax import Call, Name, error_at
from nbglm.formula.values import (
    Columns,
    Factor,
    Value,
    Vector,
    align_levels,
    as_exact,
    as_factor,
    as_numbers,
    as_text,
    as_vector,
    kind_of,
)
from nbglm.formula.wording import listing

# A level costs a Python string, and many of those made here may never occur in the data.
_CELLS_PER_LEVEL = 1000


@function("factor ordered", "x levels labels exclude ordered")
def _factor(call: Arguments) -> Value:
    value = call.categories("x")
    was_ordered = isinstance(value, Factor) and value.ordered
    factor = as_text(value) if call.scope.is_new or "levels" in call else as_factor(value)
    # exclude = NULL makes NA a level.
    keeps_missing = any(
        keyword and "exclude".startswith(keyword) and node.label == "NULL"
        for keyword, node in zip(call.call.keywords, call.call.arguments, strict=True)
    )
    factor = _with_missing_level(factor) if keeps_missing else factor

    def choose() -> tuple[tuple[str, ...], list[str], set[str]]:
        excluded = set(call.strings("exclude") if "exclude" in call else ())
        listed = call.strings("levels") if "levels" in call else factor.used_levels()
        levels = tuple(level for level in listed if level not in excluded)
        if len(set(levels)) < len(levels):
            raise FormulaError("the levels of a factor must differ from one another.")
        labels = call.strings("labels") if "labels" in call else list(levels)
        if len(labels) == 1 and len(levels) > 1:
            labels = [f"{labels[0]}{number + 1}" for number in range(len(levels))]
        if len(labels) != len(levels):
            raise FormulaError(f"there are {len(labels)} labels for the levels {listing(levels)}.")
        return levels, labels, excluded

    levels, labels, excluded = call.remember(choose)
    factor = align_levels(factor, levels)
    others = tuple(level for level in factor.levels[len(levels) :] if level not in excluded)
    if others and "labels" in call and "levels" not in call:
        raise DataError(f"{call.node('x').label} has {listing(others)}, which the fit did not see.")
    kept = () if "levels" in call else others
    factor = factor.with_levels(levels + kept).relabelled([*labels, *kept])
    ordered = call.flag("ordered", was_ordered or call.name == "ordered")
    return Factor(factor.codes, factor.levels, ordered)


def _check_levels(call: Arguments, count: float) -> None:
    cells = count * _CELLS_PER_LEVEL
    what = f"{call.call.label} would have {count:,.0f} levels, which count as {cells:.3g} cells"
    check_limit("cells", cells, what)


def _with_missing_level(factor: Factor) -> Factor:
    codes = np.where(factor.codes < 0, len(factor.levels), factor.codes)
    return replace(factor, codes=codes).relabelled([*factor.levels, "NA"])


@function("addNA", "x")
def _add_missing(call: Arguments) -> Value:
    return _with_missing_level(as_factor(call.categories("x")))


@function("as.factor as.ordered droplevels", "x")
def _as_factor(call: Arguments) -> Value:
    factor = as_factor(call.categories("x"))
    if call.name == "droplevels" or (call.name == "as.ordered" and not factor.ordered):
        factor = replace(factor, contrast=None).with_levels(factor.used_levels())
    return replace(factor, ordered=factor.ordered or call.name == "as.ordered")


def _categorical(call: Arguments, name: str) -> Factor:
    value, label = call[name], call.node(name).label
    if kind_of(value) in ("numbers", "dates"):
        raise DataError(
            f"{call.name}() takes a factor, but {label} holds {kind_of(value)}. "
            f"Write factor({label}) to treat them as categories."
        )
    return as_factor(value)


@function("relevel", "x ref")
def _relevel(call: Arguments) -> Value:
    factor = replace(_categorical(call, "x"), contrast=None)
    if call.scope.is_new:
        return factor  # the evaluator restores the fit's order of levels
    if factor.ordered:
        raise DataError("relevel() is for unordered factors. Use factor(x, ordered = FALSE).")
    call.node("ref")
    if isinstance(call["ref"], Factor):
        first = call.word("ref", "")
    elif (position := call.number("ref", 0)) in range(1, len(factor.levels) + 1):
        first = factor.levels[int(position) - 1]
    else:
        raise FormulaError(
            f"a number as ref is a position, from 1 to {len(factor.levels)}. "
            f'To name a level, quote it: ref = "{position:g}".'
        )
    if first not in factor.levels:
        raise DataError(
            f'"{first}" is not a level.{suggestion(first, factor.levels[:1000])} '
            f"The levels are {listing(factor.levels, 10)}."
        )
    return factor.with_levels([first, *(level for level in factor.levels if level != first)])


@function("reorder", "x X FUN")
def _reorder(call: Arguments) -> Value:
    factor = replace(as_factor(call.categories("x")), contrast=None)
    if call.scope.is_new:
        return factor
    summary = call.nodes["FUN"].label if "FUN" in call else "mean"
    if summary not in ("mean", "median", "min", "max", "sum"):
        raise FormulaError("reorder() takes FUN = mean, median, min, max or sum.")
    if len(x := pd.Series(call.vector("X"))) != len(factor):
        raise FormulaError("reorder() needs one value of X for each element of the factor.")
    scores = x.groupby(factor.codes).agg(summary).mask(x.isna().groupby(factor.codes).any())
    order = np.argsort(scores.reindex(range(len(factor.levels))).to_numpy(), kind="stable")
    return factor.with_levels([factor.levels[code] for code in order])


@function("ave", "x group")
def _group_means(call: Arguments) -> Value:
    groups = as_text(call.categories("group"))

    def summarise() -> dict[str, float]:
        if len(x := call.vector("x")) != len(groups) or np.isnan(x).any():
            raise DataError("ave() needs a value of x, not missing, for each row of the groups.")
        means = pd.Series(x).groupby(groups.codes).mean()
        return {groups.levels[code]: mean for code, mean in means.items() if code >= 0}

    means = call.remember(summarise)
    groups = align_levels(groups, tuple(means))
    if unseen := groups.levels[len(means) :]:
        raise DataError(
            f"{call.node('group').label} has {listing(unseen)}, which the fit did not see."
        )
    return groups.lookup(list(means.values()), np.nan)


@function("interaction", "... drop sep lex.order")
def _interaction(call: Arguments) -> Value:
    nodes = call.unnamed_dots()
    values = [call.scope.evaluate(node, any_type=True) for node in nodes]
    call.scope.check_lengths(nodes, values)
    factors = [as_factor(value) for value in values]
    if call.scope.is_new:
        factors = [factor.with_levels(factor.used_levels()) for factor in factors]
    _check_levels(call, math.prod(float(len(factor.levels)) for factor in factors))
    direction = 1 if call.flag("lex.order") else -1
    codes, missing = np.zeros(1, dtype=np.intp), np.zeros(1, dtype=bool)
    for factor in factors[::direction]:
        codes, missing = codes * len(factor.levels) + factor.codes, missing | (factor.codes < 0)
    cells = product(*(factor.levels for factor in factors[::direction]))
    separator = call.word("sep", ".")
    result = Factor(np.where(missing, -1, codes), ())
    result = result.relabelled(separator.join(cell[::direction]) for cell in cells)
    return result.with_levels(result.used_levels()) if call.flag("drop") else result


@function("gl", "n k length labels ordered", pools=True)
def _generate_levels(call: Arguments) -> Value:
    n, k = (max(check_length(call.number(name, np.nan)), 1) for name in ("n", "k"))
    _check_levels(call, n)
    codes = np.arange(check_length(call.number("length", n * k))) // k % n
    labels = call.strings("labels") if "labels" in call else [str(i + 1) for i in range(n)]
    if len(labels) != n:
        raise FormulaError(f"there are {len(labels)} labels for {n} levels.")
    return Factor(codes, (), call.flag("ordered")).relabelled(labels)


@function("cut", "x breaks labels include.lowest right dig.lab ordered_result")
def _cut(call: Arguments) -> Value:
    x = _unrounded(call, "x")
    right, closed = call.flag("right", True), call.flag("include.lowest")

    def choose() -> tuple[Vector, list[str] | None]:
        given = _unrounded(call, "breaks")
        _check_levels(call, given[0] if len(given) == 1 else len(given))
        breaks = _breaks(x.astype(float, copy=False), given)
        if "labels" not in call:
            return breaks, _interval_labels(breaks, right, closed, call.number("dig.lab", 3))
        if kind_of(call["labels"]) == "logical values" and not call.flag("labels"):
            return breaks, None
        if len(labels := call.strings("labels")) != len(breaks) - 1:
            raise FormulaError(f"there are {len(labels)} labels for {len(breaks) - 1} intervals.")
        return breaks, labels

    breaks, labels = call.remember(choose)
    codes = _places(breaks, x, "left" if right else "right") - 1
    if closed:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    codes[(codes >= len(breaks) - 1) | (x != x)] = -1
    if labels is None:
        return np.where(codes < 0, np.nan, codes + 1)
    return Factor(codes, (), call.flag("ordered_result")).relabelled(labels)


def _places(edges: Vector, x: Vector, side: Literal["left", "right"]) -> Ints:
    # Among Python's numbers a NaN has no place in the order, and would mislead the next search.
    if object in (x.dtype, edges.dtype):
        x = np.where(x == x, x, 0)
    return np.searchsorted(edges, x, side)


def _unrounded(call: Arguments, name: str) -> Vector:
    value, label = call[name], call.node(name).label
    return as_exact(value) if is_long(value) else as_numbers(as_vector(value, label), label)


def _breaks(x: Floats, given: Vector) -> Vector:
    if len(given) != 1:
        breaks = np.sort(given[given == given])
        if len(breaks) < 2 or (breaks[1:] == breaks[:-1]).any():
            shown = listing([float(f"{edge:.6g}") for edge in breaks], 10)
            raise DataError(f"the breaks must be two or more different numbers: {shown}.")
        return breaks
    known = x[~np.isnan(x)]
    if not given[0] >= 2 or not known.size or np.isinf(known).any():
        raise DataError("cut() needs finite values, and at least 2 intervals.")
    low, high = known.min(), known.max()
    # The outer limits move out by a thousandth of the range, so that they hold the extremes.
    margin = (high - low or abs(low) or 1) / 1000
    ends = (low, high) if high > low else (low - margin, high + margin)
    breaks = np.linspace(*ends, int(given[0]) + 1)
    breaks[[0, -1]] = low - margin, high + margin
    return breaks


def _interval_labels(breaks: Floats, right: bool, closed: bool, least: float) -> list[str]:
    """Use the fewest digits, from `least` on, that tell the breaks apart."""
    first = int(np.clip(least, 1, 22))
    for digits in range(first, max(first, 12) + 1):
        edges = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in breaks]
        if len(set(edges)) == len(edges):
            break
    else:
        return [f"Range_{number}" for number in range(1, len(breaks))]
    edges = [" Inf" if edge == "Inf" else edge for edge in edges]
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(edges)]
    if closed:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return labels


@function("findInterval", "x vec")
def _find_interval(call: Arguments) -> Value:
    x, edges = _unrounded(call, "x"), call.remember(lambda: _unrounded(call, "vec"))
    if not (np.diff(edges) >= 0).all():
        raise FormulaError("the edges given to findInterval() must be in increasing order.")
    return np.where(x != x, np.nan, _places(edges, x, "right"))


@function("C", "object contr how.many base")
def _with_contrast(call: Arguments) -> Value:
    factor = _categorical(call, "object")
    if call.scope.is_new:
        return factor
    contrast = (
        _chosen(call) if "contr" in call else Contrast("poly" if factor.ordered else "treatment")
    )
    contrast = replace(contrast, count=call.number("how.many", None))
    if "base" in call:
        contrast = replace(contrast, base=call.number("base", 1), numbered=True)
    return replace(factor, contrast=contrast)


def _chosen(call: Arguments) -> Contrast:
    node = call.node("contr")
    if isinstance(node, Call) and node.function.lower() in CONTRASTS:
        raise error_at(node, 'that is patsy\'s. In R: C(g, sum), or relevel(g, ref = "b").')
    if isinstance(node, Name) and node.name not in call.scope.env:
        # Given the function itself, R calls it with a count, so the levels' names are lost.
        return replace(named_contrast(node.name), numbered=node.name.startswith("contr."))
    if isinstance(given := call["contr"], Factor):
        return named_contrast(call.word("contr", ""))
    names = given.names if isinstance(given, Columns) else None
    return Contrast("matrix", np.column_stack([as_numbers(given)]), names)


def _contrast_matrix(call: Arguments) -> Value:
    given = call["n"]
    is_count = len(given) == 1 and not isinstance(given, Factor)
    count = check_length(call.number("n", 0)) if is_count else len(given)
    check_limit("columns", count, f"{call.call.label} would have {count:,} columns")
    levels = map(str, range(1, count + 1)) if is_count else call.strings("n")
    contrast = replace(named_contrast(call.name), base=call.number("base", 1))
    return Columns(*contrast.code(tuple(levels), call.call.label))


function("contr.treatment", "n base", pools=True)(_contrast_matrix)
function("contr.sum contr.helmert contr.poly contr.SAS", "n", pools=True)(_contrast_matrix)
