"""The reference grid: the values of each predictor at which marginal means are taken."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.contract import Indexed, Model, Partitioned, meets
from nbglm.core.arguments import floats_or_empty
from nbglm.core.arrays import Floats
from nbglm.effects.predictors import (
    Predictor,
    find_predictor,
    fixed_predictors,
    random_predictors,
    spell,
)
from nbglm.effects.surface import Rows, Surface
from nbglm.errors import ArgumentError, ArgumentTypeError, suggestion
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Chain, Constant, Name, Node, Unary, error_at
from nbglm.formula.wording import in_words, listing


@dataclass(frozen=True, eq=False)
class Setting:
    """Some values of a column, and their labels: text for levels, and floats for numbers."""

    values: pd.Series
    labels: Sequence[Any]


def read_formula(surface: Surface, formula: Any) -> tuple[list[str], list[str]]:
    """Return the predictors to compare, and those within which to compare them."""
    model, frame = surface.model, surface.model.frame
    response = [frame.response_label] * bool(surface.categories)
    left = [frame.terms.response] if response and frame.terms.response else []
    spellings = [*response, *frame.columns_in(left)]

    def names(node: Node) -> list[str]:
        match node:
            case Constant(1):
                return []
            case Chain(operands, operators) if set(operators) <= set("+*:"):
                return [name for operand in operands for name in names(operand)]
            case Unary("(", inner):
                return names(inner)
            case Chain() | Constant():
                raise error_at(node, 'name predictors, as in "~ a", "~ a * b" or "~ a | b".')
        name = node.name if isinstance(node, Name) else node.label
        return response if name in spellings else [find_predictor(model, name)]

    def read(text: Any) -> Node:
        is_column = isinstance(text, str) and text in frame.data
        return Name(text) if is_column else parse_expression(text)

    if formula is None:
        factors = [name for name in fixed_predictors(model) if surface.predictors[name].levels]
        compared = factors[:1]
        within = [name for name in factors[1:] if interacts(surface, compared, name)]
    elif isinstance(formula, list | tuple):
        compared, within = [found for each in formula for found in names(read(each))], []
    else:
        if str(formula).partition("~")[0].strip() in ("pairwise", "revpairwise", "trt.vs.ctrl"):
            raise ArgumentError(
                'Leave the left of the ~ empty, and write marginal_means("~ a").pairs() or '
                ".against_control()."
            )
        node = read(formula)
        has_bar = isinstance(node, Chain) and node.operators == ("|",)
        compared, within = map(names, node.children) if has_bar else (names(node), [])
    if len({*compared, *within}) < len(compared + within):
        raise ArgumentError(f'"{formula}" names a predictor twice. Name each once.')
    if response and response[0] not in compared + within:
        return (compared, within + response) if compared else (response, within)
    return compared, within


def _terms(surface: Surface) -> list[set[str]]:
    """Return the columns that each term of the linear predictor uses."""
    frame = surface.model.frame
    groups = [term.variables for term in frame.terms.terms]
    groups += [(node,) for node in frame.design.offsets]
    return [set(frame.columns_in(nodes)) for nodes in groups]


def interacts(surface: Surface, names: Sequence[str], other: str) -> bool:
    return any(other in term and term.intersection(names) for term in _terms(surface))


def read_settings(surface: Surface, named: Sequence[str], at: Any) -> dict[str, Setting]:
    """Give a factor its levels and a number its mean, unless `at` says otherwise."""
    model, frame = surface.model, surface.model.frame
    if not isinstance(at, Mapping | None):
        raise ArgumentTypeError('at takes a dict, as in at={"x": [1, 2], "g": "a"}.')
    random = random_predictors(model)
    known = [name for name in surface.predictors if name not in random]
    given = {find_predictor(model, name, known): values for name, values in (at or {}).items()}
    settings = {}
    for name, predictor in surface.predictors.items():
        each = predictor.as_classes(model) if name in named else predictor
        if name in given:
            settings[name] = _given(predictor, predictor.as_number(model), given[name])
        elif name in random:  # any group will do, since random effects are left out
            settings[name] = Setting(each.column.iloc[[each.typical_row(model)]], [""])
        elif each.levels is not None:
            rows = each.level_rows()
            settings[name] = Setting(each.column.iloc[rows], [each.spell(row) for row in rows])
        elif frame.design.memory.kinds[name] == "dates":
            mean = pd.Timestamp(round(_mean(model, each) * 86_400), unit="s")
            zone = frame.design.memory.zones.get(name)
            settings[name] = _dates([mean.tz_localize("UTC").tz_convert(zone) if zone else mean])
        else:
            settings[name] = _numbers([_mean(model, each)])
    return settings


def _mean(model: Model, predictor: Predictor) -> float:
    if meets(model, Partitioned):
        return model.means[predictor.name]
    return float(np.nanmean(predictor.values))


def _numbers(values: Any) -> Setting:
    return Setting(pd.Series(values, dtype=float), [float(value) for value in values])


def _dates(values: Any, zone: Any = None) -> Setting:
    times = pd.to_datetime(pd.Series(values))
    times = times if times.dt.tz else times.dt.tz_localize(zone)
    return Setting(times, [spell(time) for time in times])


def _given(predictor: Predictor, number: Predictor | None, given: Any) -> Setting:
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    name = predictor.name
    if not values or any(np.ndim(value) for value in values):
        raise ArgumentError(f'at needs a value of "{name}", or a list of them.')
    values = list(dict.fromkeys(values))
    if number is None:
        rows = predictor.level_rows()
        labels = [predictor.spell(row) for row in rows]
        chosen = list(dict.fromkeys(find_level(name, value, labels) for value in values))
        return Setting(predictor.column.iloc[rows[chosen]], [labels[i] for i in chosen])
    if pd.api.types.infer_dtype(predictor.column.iloc[:100]).startswith("date"):
        try:
            if not floats_or_empty([str(value) for value in values]).size:
                return _dates(values, getattr(predictor.column.dtype, "tz", None))
        except (TypeError, ValueError):
            pass
        raise ArgumentError(f'"{name}" holds dates, so at needs one such as "2020-01-31".')
    numbers = floats_or_empty(values)
    if not numbers.size or not np.isfinite(numbers).all():
        raise ArgumentError(f'"{name}" is numeric, so at needs numbers, not {listing(values)}.')
    return _numbers(numbers)


def find_level(name: str, value: Any, labels: Sequence[str]) -> int:
    """Return the position of the level that a value names."""
    text = spell(value, 15)
    if text not in labels:
        raise ArgumentError(
            f'{name} has no level "{text}".{suggestion(text, labels[:1000])} Its levels are '
            f"{listing(labels, 12)}."
        )
    return labels.index(text)


def cell_averages(
    surface: Surface,
    settings: Mapping[str, Setting],
    named: Sequence[str],
    average: Callable[[Rows], Floats],
) -> Floats:
    """Average over the other predictors in each cell of those `named`, the first the fastest."""
    others = [name for name, s in settings.items() if name not in named and len(s.labels) > 1]
    if not meets(surface.model, Indexed):
        return average(_rows(surface, settings, named, others))
    # A linear predictor is a sum of terms, so factors that share none are averaged one at a time.
    # The work is then the sum of their numbers of levels, and not the product.
    sets = [{name} for name in others]
    for term in _terms(surface):
        if touched := [each for each in sets if each & term]:
            sets = [each for each in sets if not each & term] + [set().union(*touched)]
    base = average(_rows(surface, settings, named, []))
    ordered = ([name for name in others if name in each] for each in sets)
    return base + sum(average(_rows(surface, settings, named, each)) - base for each in ordered)


def _rows(
    surface: Surface, settings: Mapping[str, Setting], named: Sequence[str], others: Sequence[str]
) -> Rows:
    """Cross some predictors, and hold the rest at their first value."""
    crossed = [*named, *others]
    sizes = [len(settings[name].labels) for name in crossed]
    n, n_cells = math.prod(sizes), math.prod(sizes[: len(named)])
    check_limit(
        "cells",
        10 * n * len(surface.model.beta),
        f"The {n:,} combinations of {in_words(crossed)} need {10 * n * len(surface.model.beta):,} "
        "numbers",
        "Choose fewer levels with at=.",
    )
    codes = dict(zip(crossed, crossing(sizes), strict=True))
    first = np.zeros(n, dtype=np.intp)
    columns = {name: s.values.array.take(codes.get(name, first)) for name, s in settings.items()}
    own = surface.model.frame.array_offset
    offset = None if own is None else np.full(n, own.mean())
    data = pd.DataFrame(columns, pd.RangeIndex(n))
    return Rows(data, offset, np.arange(n) % n_cells, np.full(n, n_cells / n), n_cells)


def crossing(sizes: Sequence[int]) -> list[np.ndarray]:
    """Return the codes of every combination of some factors, the first varying fastest."""
    cells = np.arange(math.prod(sizes))
    return [cells // math.prod(sizes[:j]) % size for j, size in enumerate(sizes)]
