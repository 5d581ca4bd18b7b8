"""Fit the formulas of a `%%glm` cell."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from nbglm.core.catalogue import FAMILIES, OTHER_SPELLINGS
from nbglm.errors import ArgumentError, choose
from nbglm.formula.data import Dataset, snapshot
from nbglm.formula.parser import parse_expression, parse_formula
from nbglm.formula.syntax import Call, Formula, Name, Node, names_in, walk
from nbglm.formula.terms import expand, is_bar, update_formula
from nbglm.formula.two_parts import TwoParts, update_parts
from nbglm.models.backfit.function import backfit
from nbglm.models.gam.function import gam
from nbglm.models.glm import glm
from nbglm.models.glmnet.function import glmnet
from nbglm.models.lm import lm
from nbglm.models.mixed.function import glmer, lmer
from nbglm.models.multinom import multinom
from nbglm.models.polr import polr
from nbglm.models.zeros.function import hurdle, zeroinfl
from nbglm.notebook.cell import Statement
from nbglm.notebook.namespace import find_data, named_values
from nbglm.notebook.options import PENALISED

_SMOOTHS = ("s", "te", "ti", "lo")
_GAM_METHODS = ("GCV.Cp", "REML", "ML")
# The families that have a function of their own.
KINDS: dict[str, Callable[..., Any]] = {
    "multinomial": multinom,
    "ordinal": polr,
    "zero_inflated_poisson": zeroinfl,
    "zero_inflated_negative_binomial": partial(zeroinfl, family="negative_binomial"),
    "hurdle_poisson": hurdle,
    "hurdle_negative_binomial": partial(hurdle, family="negative_binomial"),
}


def fit_all(
    statements: Sequence[Statement], options: argparse.Namespace, namespace: Mapping[str, Any]
) -> list[Any]:
    """Fit each formula. One that starts ``. ~`` changes the formula above it, as `update` does."""
    if options.data is not None and options.data in [statement.name for statement in statements]:
        raise ArgumentError(f'A fit named "{options.data}" would replace the data. Rename the fit.')
    data, partitions = find_cell_data(options, namespace)
    fits: list[Any] = []
    for statement in statements:
        formula = statement.formula
        if fits and parse_formula(formula).left == Name("."):
            old = fits[-1]._model.frame.terms
            formula = (
                update_parts(old, formula)
                if isinstance(old, TwoParts)
                else update_formula(old.formula, formula)
            )
        fits.append(_fit(formula, data, partitions, options, namespace))
    return fits


def find_cell_data(
    options: argparse.Namespace, namespace: Mapping[str, Any]
) -> tuple[Dataset | None, Any]:
    """Return the data that --data names. For --engine dask, return their columns and partitions."""
    name = options.data
    if options.engine != "dask":
        return None if name is None else find_data(name, namespace, options.sheet), None
    if name is None:
        raise ArgumentError("--engine dask needs --data, with a Dask frame or Parquet files.")
    from nbglm.models.partitioned.source import Source

    is_path = name not in namespace and (os.path.exists(name) or not name.isidentifier())
    given = name if is_path else namespace[name] if name in namespace else find_data(name, {})
    source = Source.of(given)
    return source.columns, source.frame


def _fit(
    formula: str,
    data: Dataset | None,
    partitions: Any,
    options: argparse.Namespace,
    namespace: Mapping[str, Any],
) -> Any:
    tree = parse_formula(formula)
    given = {name: getattr(options, name) for name in ("weights", "offset", "subset")}
    arguments: dict[str, Any] = {name: text for name, text in given.items() if text is not None}
    columns = () if data is None else data
    trees = [tree, *(parse_expression(t) for t in arguments.values() if t not in columns)]
    names = [name for part in trees for name in names_in(part) if name not in columns]
    values = named_values(names, namespace)
    if data is None:
        data = _loose_columns(values)
    if env := {name: value for name, value in values.items() if name not in data}:
        arguments["env"] = env
    function, flags = _function(tree, options)
    for name in ("family", "link", "method"):
        if (value := getattr(options, name)) is not None and name in flags:
            arguments[name] = value
    if partitions is None:
        return function(formula, data, **arguments)
    if function not in (lm, glm):
        raise ArgumentError(
            "--engine dask is for linear and generalized linear models. Leave it out, and fit this "
            "model to a sample of the data."
        )
    return function(formula, partitions, **arguments, engine="dask")


def _function(tree: Formula, options: argparse.Namespace) -> tuple[Callable[..., Any], str]:
    """Return what fits a formula, and which of the family, link and method it is to be given."""
    family, method = options.family, options.method
    if family and family.isidentifier() and family not in OTHER_SPELLINGS:
        family = choose("family", family, [*FAMILIES, *KINDS])
    if family in KINDS:
        _refuse(options, f"--family {family}", "method", *["link"] * (family != "ordinal"))
        return KINDS[family], "link"
    if method in PENALISED:
        _refuse(options, "A penalised fit", "link")
        alpha = float(method != "ridge") if options.alpha is None else options.alpha
        return partial(glmnet, alpha=alpha, lam=options.lam, seed=options.seed), "family"
    if method == "backfit":
        return backfit, "family link"
    if not _has_smooth(tree) and any(map(is_bar, expand(tree, ["_"]).variables)):
        if family in (None, "gaussian") and options.link in (None, "identity"):
            return lmer, "method"
        if method != "ML":
            _refuse(options, "A generalized mixed model", "method")
        return partial(glmer, family="gaussian"), "family link"
    if method in _GAM_METHODS or _has_smooth(tree):
        return gam, "family link method"
    is_plain = family is None and options.link is None and method is None
    return lm if is_plain else glm, "family link method"


def _refuse(options: argparse.Namespace, what: str, *flags: str) -> None:
    for flag in flags:
        if getattr(options, flag) is not None:
            raise ArgumentError(f"{what} takes no --{flag}. Leave it out.")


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
