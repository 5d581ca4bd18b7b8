"""Read the calls ``s()``, ``te()`` and ``ti()`` of a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.gam.margins import BUILDERS, ISOTROPIC, RANDOM, Margin
from nbglm.errors import ArgumentError, ArgumentTypeError, suggestion
from nbglm.formula.specials import Special
from nbglm.formula.syntax import Call, Node, error_at
from nbglm.formula.values import Factor

SPECIALS = ("s", "te", "ti", "t2", "lo")
_SHARED = ["...", "k", "bs", "m", "by", "fx", "sp"]


@dataclass(frozen=True, eq=False)
class Request:
    """A smooth term as the formula asks for it.

    Attributes
    ----------
    label : mgcv's name for it, which leaves out the options
    variables, by : labels of the model frame's variables
    sp : fixed smoothing parameters, NaN for those to choose; None if the term gives none
    """

    call: Call
    label: str
    variables: tuple[str, ...]
    margins: tuple[Margin, ...]
    by: str | None
    sp: Floats | None

    @property
    def is_random(self) -> bool:
        """Whether it is a plain random effect, ``s(..., bs = "re")``."""
        return self.call.function == "s" and self.has_random_margin

    @property
    def has_random_margin(self) -> bool:
        return any(margin.kind == RANDOM for margin in self.margins)

    @property
    def has_factor(self) -> bool:
        return any(any(margin.levels) for margin in self.margins)


class _Options:
    """The named arguments of one call."""

    def __init__(self, special: Special, nodes: Mapping[str, Node]) -> None:
        self.special, self.nodes = special, nodes

    def values(self, name: str, kinds: type | tuple[type, ...], needs: str) -> list[Any]:
        """An argument as a list, in which NA is None. It is empty if the argument is absent."""
        if name not in self.nodes:
            return []
        given = self.special.constant(self.nodes[name])
        values = list(given) if isinstance(given, tuple) else [given]
        if not all(value is None or isinstance(value, kinds) for value in values):
            raise error_at(self.nodes[name], f"{name} must be {needs}.")
        return values

    def whole_numbers(self, name: str) -> list[int | None]:
        """As in mgcv, a negative number asks for the default."""
        values = self.values(name, float, "a whole number")
        if any(value is not None and not value.is_integer() for value in values):
            raise error_at(self.nodes[name], f"{name} must be a whole number.")
        return [None if value is None or value < 0 else int(value) for value in values]

    def for_each(self, name: str, values: list[Any], count: int) -> list[Any]:
        """One value for each margin, from one for all, one for each, or none."""
        if len(values) not in (0, 1, count):
            each = f", or one for each of the {count} margins" if count > 1 else ""
            raise error_at(self.nodes[name], f"{name} needs one value{each}.")
        return values if len(values) == count else (values or [None]) * count


def _refuse_other_dialects(special: Special, second_is_constant: bool) -> None:
    call = special.call
    if call.function == "t2":
        raise error_at(call, "gam() has no t2(). Use te(), or ti() beside the main effects.")
    if call.function == "lo":
        raise error_at(
            call, "lo() is a term of backfit(). Use that (--method backfit in %%glm), or s()."
        )
    if {"df", "spar"} & {*call.keywords} or second_is_constant:
        raise error_at(
            call,
            "A smooth set by df or spar is a term of backfit(); gam() chooses the smoothness "
            "itself. Use backfit(), or write s(x), or s(x, k = 5, fx = TRUE) for exactly 4 df.",
        )


def _variables(
    special: Special, nodes: Sequence[Node], margins: Sequence[Margin]
) -> tuple[str, ...]:
    if not nodes:
        raise error_at(special.call, f"{special.function}() needs a variable to smooth.")
    kinds = [margin.kind for margin in margins for _ in range(margin.dimension)]
    for position, node in enumerate(nodes):
        values = special.variable(node)
        if node in nodes[:position]:
            raise error_at(node, f"{node.label} appears twice in one smooth. Take one out.")
        if isinstance(values, Factor) and kinds[position] != RANDOM:
            raise error_at(
                node,
                f"{node.label} holds text or categories, and a smooth needs numbers. Enter it as "
                f'a plain term, as a random effect, s({node.label}, bs = "re"), or as the groups '
                f"of another smooth, s(x, by = {node.label}).",
            )
    return tuple(node.label for node in nodes)


def _kinds(options: _Options, count: int) -> list[str]:
    is_tensor = options.special.function != "s"
    names = options.for_each("bs", options.values("bs", str, 'in quotes, as in bs = "cr"'), count)
    for name in filter(lambda name: name not in (None, *BUILDERS), names):
        listed = ", ".join(f'"{kind}"' for kind in BUILDERS)
        message = f'{options.special.function}() has no basis "{name}". It has {listed}.'
        raise error_at(options.nodes["bs"], message)
    return [name or ("cr" if is_tensor else "tp") for name in names]


def _knots_of(variables: Sequence[str], knots: Mapping[str, Floats]) -> Floats | None:
    given = [knots[name] for name in variables if name in knots]
    if not given:
        return None
    if len(given) < len(variables) or len({len(values) for values in given}) > 1:
        raise ArgumentError(f"knots needs equally many values for each of {', '.join(variables)}.")
    return np.column_stack(given)


def _margins(
    options: _Options, label: str, nodes: Sequence[Node], knots: Mapping[str, Floats]
) -> tuple[Margin, ...]:
    is_tensor = options.special.function != "s"
    dimensions = [d or 0 for d in options.whole_numbers("d")]
    if dimensions and (sum(dimensions) != len(nodes) or not all(dimensions)):
        raise error_at(options.nodes["d"], f"d must be positive and add up to {len(nodes)}.")
    dimensions = dimensions or ([1] * len(nodes) if is_tensor else [len(nodes)])
    count, orders = len(dimensions), options.whole_numbers("m")
    fixed = options.for_each("fx", options.values("fx", (bool, float), "TRUE or FALSE"), count)
    sizes = options.for_each("k", options.whole_numbers("k"), count)
    if is_tensor:
        orders = options.for_each("m", orders, count)
    margins = []
    for j, (kind, end) in enumerate(
        zip(_kinds(options, count), accumulate(dimensions), strict=True)
    ):
        d, k = dimensions[j], sizes[j]
        if d > 1 and kind not in ISOTROPIC:
            if not is_tensor:
                raise error_at(
                    options.nodes["bs"],
                    f'The "{kind}" basis is for one variable. Use te() for a product of such '
                    "bases, or drop bs for a thin plate spline.",
                )
            kind = "tp"
        k = 5**d if k is None and is_tensor else k
        m = (orders[j],) if is_tensor else tuple(orders)
        own = nodes[end - d : end]
        at = _knots_of([node.label for node in own], knots)
        values = map(options.special.variable, own if kind == RANDOM else ())
        levels = tuple(len(v.levels) if isinstance(v, Factor) else 0 for v in values)
        margins.append(Margin(label, kind, d, k, m, at, bool(fixed[j]), levels))
    return tuple(margins)


def _read(special: Special, knots: Mapping[str, Floats]) -> Request:
    call = special.call
    unnamed = [node for key, node in zip(call.keywords, call.arguments, strict=True) if not key]
    by_position = len(unnamed) == 2 and [*map(special.is_variable, unnamed)] == [True, False]
    _refuse_other_dialects(special, by_position and call.function == "s")
    named, nodes = special.match(_SHARED if call.function == "s" else [*_SHARED, "d"])
    options = _Options(special, named)
    label = f"{call.function}({','.join(node.label for node in nodes)})"
    margins = _margins(options, label, nodes, knots) if nodes else ()
    variables = _variables(special, nodes, margins)
    by = named.get("by")
    if by is not None and by.label == "NA":
        by = None
    for node in [*nodes, *filter(None, [by])]:
        if isinstance(values := special.variable(node), np.ndarray) and values.ndim > 1:
            raise error_at(node, f"{node.label} has several columns, but a smooth needs one.")
    sp = options.values("sp", float, "a number, or one for each penalty")
    fixed = read_sp(sp) if any(value is not None for value in sp) else None
    return Request(call, label, variables, margins, by.label if by else None, fixed)


def read_sp(values: Any) -> Floats:
    """Smoothing parameters as numbers. Those to be chosen, negative or missing, become NaN."""
    try:
        sp = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"sp must be a list of numbers, not {values!r}.") from None
    if sp.ndim > 1 or np.isposinf(sp).any():
        raise ArgumentError(
            "sp must be a flat list of finite numbers; 1e10 is as good as infinite."
        )
    return np.where(sp >= 0, sp, np.nan)


def _read_knots(knots: Mapping[str, Any] | None) -> dict[str, Floats]:
    example = 'such as {"month": [0.5, 12.5]}'
    if knots is not None and not isinstance(knots, Mapping):
        raise ArgumentTypeError(f"knots must be a dict by variable, {example}.")
    try:
        found = {
            str(name): np.array(at, dtype=float, ndmin=1) for name, at in (knots or {}).items()
        }
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"knots must hold lists of numbers, {example}.") from None
    for name, values in found.items():
        if values.ndim > 1 or not values.size or not np.isfinite(values).all():
            raise ArgumentError(f"The knots of {name} must be a flat list of finite numbers.")
    return found


def read_smooths(
    specials: Sequence[Special], knots: Mapping[str, Any] | None, columns: Sequence[str]
) -> list[Request]:
    """The smooth terms of a formula, in the order written. `columns` names those of the data."""
    given = _read_knots(knots)
    requests = [_read(special, given) for special in specials]
    smoothed = [name for request in requests for name in request.variables]
    # Knots of a column that is not smoothed are harmless, and remain when update() drops a term.
    for name in given.keys() - {*smoothed, *columns}:
        raise ArgumentError(
            f'knots names "{name}", which no smooth uses.{suggestion(name, smoothed)}'
        )
    return requests
