"""Run a `%%glm` cell: its bare formulas by the flags, and its R statements in their turn."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, cast

from nbglm.errors import ArgumentError
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Call, Formula, Name, Node, names_in, walk
from nbglm.notebook.cell import Statement
from nbglm.notebook.fitting import fit_all
from nbglm.notebook.namespace import find_data, named_values
from nbglm.notebook.options import read_options
from nbglm.notebook.outputs import comparisons, outputs
from nbglm.statements.parser import Form, parse_statement
from nbglm.statements.session import Session, read_statement
from nbglm.statements.values import python_name
from nbglm.statements.vocabulary.models import MODELS


def run_cell(
    statements: Sequence[Statement | Node],
    options: argparse.Namespace,
    namespace: dict[str, Any],
    display: Callable[[Any], None],
) -> None:
    session = None
    if not all(isinstance(each, Statement) for each in statements):
        statements = _with_held_formulas(statements, options, namespace)
        session = _session(statements, options, namespace, display)
    fits: list[Any] = []
    names: list[str | None] = []
    for _, group in groupby(statements, lambda each: isinstance(each, Statement)):
        run = list(group)
        if formulas := [each for each in run if isinstance(each, Statement)]:
            # A formula that starts with a dot changes the last, though R statements came between.
            goes_on = fits and parse_formula(formulas[0].formula).left == Name(".")
            before = [Statement(None, fits[-1].formula)] if goes_on else []
            new = fit_all([*before, *formulas], options, namespace)[len(before) :]
            named = [formula.name for formula in formulas]
            bound = {name: fit for name, fit in zip(named, new, strict=True) if name}
            namespace.update(bound)
            if session is not None:
                session.forget(bound)
            for output in outputs(new, named, options):
                display(output)
            fits, names = fits + new, names + named
        elif session is not None:
            for node in run:
                session.execute(cast(Node, node))
    for output in comparisons(fits, names, options) if fits else ():
        display(output)
    if session is not None:
        session.finish()


def _session(
    statements: Sequence[Statement | Node],
    options: argparse.Namespace,
    namespace: dict[str, Any],
    display: Callable[[Any], None],
) -> Session:
    if not any(isinstance(each, Statement) for each in statements):
        for flag, usual in vars(read_options("")).items():
            if flag not in ("data", "sheet") and getattr(options, flag) != usual:
                raise ArgumentError(
                    f"--{flag} is for bare formulas, and the cell has none. Write the formula "
                    "alone, as in fit = y ~ x, or leave the flag out and say it in the R call."
                )
    if options.engine == "dask":
        raise ArgumentError(
            "--engine dask is for a cell of bare formulas. Put the R statements in another cell."
        )
    # The cell itself may make the data, for the formulas that follow.
    made = [name for each in statements if isinstance(each, Node) for name in _assigned(each)]
    if options.data is None or (options.data in made and options.data not in namespace):
        return Session(namespace, display)
    data = find_data(options.data, namespace, options.sheet)
    for each in statements:
        match each:
            case Form("<-", (Name(left), right)) if left in data and "<-" not in each.span.source:
                raise ArgumentError(
                    f'"{each.span.source}" is not a formula. Write {left} ~ {right.label} for a '
                    f'model of {left}, or use "<-" to assign.'
                )
    return Session(namespace, display, data.to_frame())


def _assigned(node: Node) -> list[str]:
    match node:
        case Form("<-", (Name(name), _)):
            return [python_name(name)]
    return []


def _with_held_formulas(
    statements: Sequence[Statement | Node], options: argparse.Namespace, namespace: dict[str, Any]
) -> list[Statement | Node]:
    """Take f <- y ~ x as R's assignment where there are no data, or an R call is to fit it."""
    result: list[Statement | Node] = []
    made: set[str] = set()
    calls = [part for each in statements if isinstance(each, Node) for part in walk(each)]
    fitted = {
        python_name(a.label)
        for call in calls
        if isinstance(call, Call) and call.function in MODELS
        for a in call.arguments
    }
    for each in statements:
        if isinstance(each, Statement) and each.name:
            tree = parse_statement(each.formula)
            needed = set(names_in(tree)) - made
            is_loose = (
                len(named_values(needed, namespace)) == len(needed) and each.name not in fitted
            )
            follows = (
                isinstance(tree, Formula)
                and tree.left == Name(".")
                and any(isinstance(s, Statement) for s in result)
            )
            if each.formula.startswith("~") or not (options.data or is_loose or follows):
                each = read_statement(f"{each.name} <- {each.formula}")
        made.update(_assigned(each) if isinstance(each, Node) else ())
        result.append(each)
    return result
