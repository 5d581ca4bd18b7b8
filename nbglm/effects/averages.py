"""Average marginal effects: slopes and contrasts of the mean, over the rows that were fitted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Indexed, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import check_level
from nbglm.display.report import Report
from nbglm.effects import slopes
from nbglm.effects.estimates import Estimates, wald_numbers
from nbglm.effects.grid import interacts
from nbglm.effects.predictors import (
    find_predictor,
    fixed_predictors,
    leaves_out_random,
    mean_label,
    spell,
)
from nbglm.effects.surface import Explained, Rows, Surface
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Chain, Name, error_at
from nbglm.formula.values import Factor
from nbglm.inference.covariance import read_covariance

_MOST_VALUES = 100  # of a number that groups the rows


def marginal_effects(
    model: Explained,
    chosen: str | Sequence[str] | None,
    by: str | Sequence[str] | None,
    weighted: bool,
    level: float,
    vcov: Any,
    warnings: Sequence[str],
) -> Estimates:
    """Return the result of a fit's `marginal_effects`."""
    names = fixed_predictors(model)
    if chosen is not None:
        names = list(dict.fromkeys(find_predictor(model, n) for n in np.ravel(chosen).tolist()))
    if not names:
        raise ArgumentError("There is no predictor whose effect to find. Add or name one.")
    surface, covariance = Surface(model), read_covariance(model, vcov)
    check_level(level)
    rows, groups = _grouped_rows(surface, by, weighted)
    notes = _notes(model, weighted)
    effects = [(name, *each) for name in names for each in _effects(surface, name, rows, notes)]
    found = np.stack([values for _, _, values in effects])  # effect × group × category
    effect, group, category = np.indices(found.shape[:3]).reshape(3, -1)
    labels: dict[str, Sequence[Any]] = {
        "term": [effects[i][0] for i in effect],
        "contrast": [effects[i][1] for i in effect],
    }
    for name, levels in groups.items():
        labels[name + "_data" * (name in labels)] = [levels[i] for i in group]
    if surface.categories:
        name = model.frame.response_label
        labels[name + "_data" * (name in labels)] = [surface.categories[i] for i in category]
    label = mean_label(model)
    label = f"the p{label[1:]}" if label.startswith(("Probability ", "Proportion ")) else label
    report = Report(
        "Average marginal effects",
        subtitle=f"on {label}",
        code=model.frame.formula,
        notes=notes,
        warnings=warnings,
    )
    return Estimates(
        labels,
        wald_numbers(found.reshape(len(effect), -1), covariance, level, 0.0, surface),
        level,
        _report=report,
        _heading="Effect",
        _axis=f"Change in {label}",
        _remark="; a slope is for one unit" * ("slope" in labels["contrast"]),
        _null=0.0,
        _groups=list(labels)[2:],
    )


def _notes(model: Explained, weighted: bool) -> list[str]:
    weights = model.response.weights[model.response.weights > 0]
    note = f"Averaged over the {len(weights):,} rows of the fit"
    if weighted:
        note += ", by their weights"
    elif np.ptp(weights) > 0:
        note += ", each counted once; weighted=True counts them by their weights or trials"
    return [f"{note}.", *["Random effects are set to zero."] * leaves_out_random(model)]


def _effects(
    surface: Surface, name: str, rows: Rows, notes: list[str]
) -> Iterator[tuple[str, Floats]]:
    """Yield the label and averages of each effect of a predictor, and add to the notes."""
    model = surface.model
    predictor = surface.predictors[name].as_classes(model)
    number = predictor.as_number(model)
    if number is not None and list(predictor.levels or ()) != ["0", "1"]:
        found = slopes.average_slope(surface, number, rows)
        notes += slopes.notes(model, name, found)
        if model.frame.design.memory.kinds[name] == "dates":
            notes.append(f"The slope in {name} is for each day.")
        yield "slope", found
        return
    is_additive = meets(model, Indexed) and model.family.link.name == "identity"
    rest = (other for other in surface.predictors if other != name)
    if is_additive and not any(interacts(surface, [name], other) for other in rest):
        one_each = rows[_examples(rows.groups)]  # since the change is the same in every row
        rows = replace(one_each, shares=np.ones(rows.n_groups))
    column, examples = surface.fitted_rows.data[name], predictor.level_rows()
    labels = [predictor.spell(row) for row in examples]
    labels = [f"({label})" if "-" in label else label for label in labels]
    everywhere = (pd.Series(column.array.take([row]).repeat(len(rows.data))) for row in examples)
    base, *others = (surface.average(rows.with_column(name, values)) for values in everywhere)
    for label, other in zip(labels[1:], others, strict=True):
        yield f"{label} - {labels[0]}", other - base


def _grouped_rows(surface: Surface, by: Any, weighted: bool) -> tuple[Rows, dict[str, list[str]]]:
    """Return the rows that have weight, and for each name in `by` its level in each group."""
    model, rows = surface.model, surface.fitted_rows
    used = np.flatnonzero(model.response.weights > 0)
    rows = rows if len(used) == len(rows.data) else rows[used]
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError('by takes names of columns or R expressions, as in by="g".')
    ways = dict(_levels(model, name, used) for name in names)
    groups = rows.groups
    for codes, levels in ways.values():
        groups = pd.factorize(groups * len(levels) + codes, sort=True)[0]
    examples = _examples(groups)
    weights = model.response.weights[used] if weighted else np.ones(len(used))
    shares = weights / np.bincount(groups, weights)[groups]
    labels = {name: [levels[i] for i in codes[examples]] for name, (codes, levels) in ways.items()}
    return replace(rows, groups=groups, shares=shares, n_groups=len(examples)), labels


def _examples(groups: Ints) -> Ints:
    """Return a row of each group."""
    examples = np.zeros(groups.max() + 1, dtype=np.intp)
    examples[groups] = np.arange(len(groups))
    return examples


def _levels(model: Explained, name: str, used: Ints) -> tuple[str, tuple[Ints, Sequence[str]]]:
    frame = model.frame
    node = Name(name) if name in frame.data else parse_expression(name)
    if isinstance(node, Chain) and "+" in node.operators:
        raise error_at(node, 'by takes a list for several groupings, as in by=["a", "b"].')
    found = frame.evaluate(node)
    name = node.name if isinstance(node, Name) else node.label
    if getattr(found, "ndim", 1) != 1:
        raise ArgumentError(f"by needs one value for each row, which {name} does not give.")
    if isinstance(found, Factor):
        codes, levels = found.codes[used], list(found.levels)
    else:
        own = frame.data.series(name).iloc[frame.rows] if name in frame.data else pd.Series(found)
        codes, distinct = pd.factorize(own.iloc[used], sort=True)
        if len(distinct) > _MOST_VALUES:
            raise ArgumentError(
                f"{name} has {len(distinct):,} different values, each of which would be a group. "
                f'Write by="cut({name}, 4)", or by="factor({name})" if they are groups.'
            )
        levels = [spell(value, 15 if own.dtype == float else 7) for value in distinct]
    if (missing := np.count_nonzero(codes < 0)) > 0:
        raise DataError(
            f"{name} is missing in {missing:,} of the fit's rows, so they have no group. Fill them "
            "in, or fit the model without them."
        )
    return name, (codes, levels)
