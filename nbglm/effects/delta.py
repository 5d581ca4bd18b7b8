"""The delta method, for any R expression in the coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Estimated, Smooth, meets
from nbglm.core.arguments import number
from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.distributions import check_level
from nbglm.display.report import Report
from nbglm.effects.estimates import Estimates, wald_numbers
from nbglm.errors import ArgumentError, ArgumentTypeError, FormulaError, suggestion
from nbglm.formula.data import Dataset
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.parser import parse_expression
from nbglm.formula.scope import BUILT_IN
from nbglm.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    error_at,
    names_in,
    quote_name,
    substitute,
)
from nbglm.formula.wording import listing
from nbglm.inference.covariance import read_covariance

_STEPS = 0.1 / 4.0 ** np.arange(14)  # in standard errors


def delta_method(
    model: Estimated,
    given: Any,
    rhs: float | None,
    level: float,
    vcov: Any,
    warnings: Sequence[str],
) -> Estimates:
    """Return the result of a fit's `delta_method`."""
    texts = list(given.values()) if isinstance(given, Mapping) else np.ravel(given).tolist()
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ArgumentTypeError(
            'delta_method takes R expressions in the coefficients, such as "exp(x)" or "a / b": '
            "one, a list of them, or a dict that names them."
        )
    null = None if rhs is None else number("rhs", rhs)
    covariance, found = read_covariance(model, vcov), []
    labels: list[str] = []
    names = map(str, given) if isinstance(given, Mapping) else texts
    for label, text in zip(names, texts, strict=True):
        found.append(rows := _value_and_gradient(model, text))
        labels += [f"{label} [{i + 1}]" for i in range(len(rows))] if len(rows) > 1 else [label]
    notes = [] if null is None else [f"The tests are against {null:g}."]
    return Estimates(
        {"term": labels},
        wald_numbers(np.vstack(found), covariance, check_level(level), null),
        level,
        _report=Report("Delta method", code=model.frame.formula, notes=notes, warnings=warnings),
        _null=null,
    )


def _value_and_gradient(model: Estimated, text: str) -> Floats:
    names = list(model.names)
    node = _with_coefficients(model, text)
    nothing = Dataset(pd.DataFrame(index=[0]))

    def value(beta: Floats) -> Floats:
        def fill(part: Node) -> Node | None:
            if isinstance(part, Name) and part.name in names:
                return Constant(float(beta[names.index(part.name)]), part.label, span=part.span)
            return None

        found = Evaluator(nothing).whole(substitute(node, fill))
        if not isinstance(found, np.ndarray) or found.dtype.kind not in "fi" or found.itemsize < 8:
            raise error_at(node, "the expression must give numbers. To test one, give rhs=.")
        return found.astype(float)

    used = [names.index(name) for name in names_in(node) if name in names]
    if not used:
        raise error_at(node, f"the expression has no coefficient. They are {listing(names, 12)}.")
    centre, se = value(model.beta), read_covariance(model).se
    if not centre.size or not np.isfinite(centre).all():
        raise error_at(node, "the expression has no finite value at the estimates. See fit.coef.")
    gradient = np.zeros((len(centre), len(names)))
    for j in used:
        unit = float(np.fmax(se[j], 1e-3 * abs(model.beta[j]))) or 1.0
        gradient[:, j] = _derivative(value, model.beta, j, unit)
    if np.isnan(gradient).any():
        raise error_at(node, "the expression has no derivative at the estimates. Use bootstrap().")
    return np.column_stack([centre, gradient])


def _derivative(value: Callable[[Floats], Floats], beta: Floats, j: int, unit: float) -> Floats:
    """Extrapolate central differences, at the step where truncation and rounding are least."""
    differences, noise = [], []
    for step in unit * _STEPS:
        low, high = beta.copy(), beta.copy()
        low[j], high[j] = beta[j] - step, beta[j] + step
        a, b = value(low), value(high)
        with np.errstate(all="ignore"):
            differences.append((b - a) / (high[j] - low[j]))
            noise.append(EPSILON * (np.abs(a) + np.abs(b)) / step)
    with np.errstate(all="ignore"):
        coarse, fine = np.array(differences[:-1]), np.array(differences[1:])
        refined = fine + (fine - coarse) / 15  # Richardson, for a step that is quartered
        errors = np.nan_to_num(np.abs(np.diff(refined, axis=0)) + noise[2:], nan=np.inf)
        # A step that straddles a pole gives small, steady differences, so errors are relative.
        best = np.argmin(errors / (np.nan_to_num(np.abs(refined[1:])) + noise[2:] + 1e-300), axis=0)
    chosen = refined[1:][best, np.arange(len(best))]
    return np.where(np.isfinite(chosen), chosen, np.nan)


def _with_coefficients(model: Estimated, text: str) -> Node:
    """Parse an expression, and make a plain name of each part that is a coefficient."""
    names = list(model.names)
    quoted = listing([quote_name(name) for name in names], 12, quoted=False)
    try:
        node = Name(text) if text in names and not text.endswith(")") else parse_expression(text)
    except FormulaError as error:
        raise FormulaError(f"{error}\nWrite the coefficients as {quoted}.") from None

    def resolve(part: Node) -> Node | None:
        name = part.name if isinstance(part, Name) and part.name in names else part.label
        name = "(Intercept)" if name == "Intercept" and name not in names else name
        if isinstance(part, Constant) or name not in names:
            if isinstance(part, Name) and part.name not in BUILT_IN:
                hint = suggestion(part.name, names)
                raise error_at(
                    part, f'there is no coefficient "{part.name}".{hint} Write {quoted}.'
                )
            return None
        if isinstance(part, Call) and part.function != "I" and set(names_in(part)) <= set(names):
            raise error_at(
                part,
                f"{name} is a coefficient, and also a function of one. Write `{name}` for the "
                f"first, or {part.function}((...)) with double brackets for the second.",
            )
        if model.aliased[j := names.index(name)]:
            raise ArgumentError(
                f"{name} is aliased, so it has no estimate. Drop the redundant term."
            )
        if meets(type(model), Smooth) and j not in model.plain_columns:
            raise ArgumentError(
                f"{name} belongs to a smooth, whose coefficients mean nothing one by one. Use "
                "marginal_effects() or marginal_means()."
            )
        return Name(name, span=part.span)

    return substitute(node, resolve)
