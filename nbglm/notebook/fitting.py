"""Fit the formulas of a `%%glm` cell."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from nbglm.errors import ArgumentError
from nbglm.formula.data import Dataset, snapshot
from nbglm.formula.parser import parse_expression, parse_formula
from nbglm.formula.syntax import Call, Name, Node, names_in, walk
from nbglm.formula.terms import update_formula
from nbglm.models.backfit.function import backfit
from nbglm.models.gam.function import gam
from nbglm.models.glm import glm
from nbglm.models.lm import lm
from nbglm.notebook.cell import Statement
from nbglm.notebook.namespace import find_data, named_values

_SMOOTHS = ("s", "te", "ti", "lo")
_GAM_METHODS = ("GCV.Cp", "REML", "ML")


def fit_all(
    statements: Sequence[Statement], options: argparse.Namespace, namespace: Mapping[str, Any]
) -> list[Any]:
    """Fit each formula. One that starts ``. ~`` changes the formula above it, as `update` does."""
    if options.data is not None and options.data in [statement.name for statement in statements]:
        raise ArgumentError(f'A fit named "{options.data}" would replace the data. Rename the fit.')
    data = None if options.data is None else find_data(options.data, namespace, options.sheet)
    fits: list[Any] = []
    for statement in statements:
        formula = statement.formula
        if fits and parse_formula(formula).left == Name("."):
            formula = update_formula(fits[-1]._model.frame.terms.formula, formula)
        fits.append(_fit(formula, data, options, namespace))
    return fits


def _fit(
    formula: str, data: Dataset | None, options: argparse.Namespace, namespace: Mapping[str, Any]
) -> Any:
    tree = parse_formula(formula)
    given = {name: getattr(options, name) for name in ("weights", "offset", "subset")}
    arguments: dict[str, Any] = {name: text for name, text in given.items() if text is not None}
    trees = [tree, *(parse_expression(t) for t in arguments.values() if t not in (data or ()))]
    names = [name for part in trees for name in names_in(part) if name not in (data or ())]
    values = named_values(names, namespace)
    if data is None:
        data = _loose_columns(values)
    if env := {name: value for name, value in values.items() if name not in data}:
        arguments["env"] = env
    method = options.method
    if options.family is not None:
        arguments["family"] = options.family
    if options.link is not None:
        arguments["link"] = options.link
    if method == "backfit":
        return backfit(formula, data, **arguments)
    if method is not None:
        arguments["method"] = method
    if method in _GAM_METHODS or _has_smooth(tree):
        return gam(formula, data, **arguments)
    is_plain = arguments.keys().isdisjoint(["family", "link", "method"])
    return (lm if is_plain else glm)(formula, data, **arguments)


def _has_smooth(tree: Node) -> bool:
    return any(isinstance(node, Call) and node.function in _SMOOTHS for node in walk(tree))


def _loose_columns(values: Mapping[str, Any]) -> Dataset:
    """Make data from the longest of the notebook's arrays that the formula names."""
    lengths = {
        name: len(value)
        for name, value in values.items()
        if not isinstance(value, str) and getattr(value, "ndim", hasattr(value, "__len__")) == 1
    }
    if not lengths:
        raise ArgumentError("The cell has no data. Name a data frame: %%glm --data NAME.")
    longest = max(lengths.values())
    return snapshot({name: values[name] for name in lengths if lengths[name] == longest})
