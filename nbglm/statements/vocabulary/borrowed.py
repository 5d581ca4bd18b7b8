"""The functions of formulas, as statements call them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import DataError
from nbglm.formula.calls import FUNCTIONS
from nbglm.formula.syntax import Call, Constant, Node, spell_number
from nbglm.formula.values import Factor
from nbglm.statements.operators import aligned, as_formula_value, as_in_formula, like
from nbglm.statements.table import Body, Given, Known, as_typed, define
from nbglm.statements.values import Array, as_array, as_elements, plain, vector

# Element by element, so that the result has the names and shape of the arguments.
_EACH = """exp expm1 log2 log10 log1p sqrt abs sign floor trunc ceiling sin cos tan sinh cosh tanh
asin acos atan asinh acosh atanh sinpi cospi atan2 log logb round signif gamma lgamma digamma
factorial lfactorial choose pmin pmax is.finite xor tolower toupper trimws I identity
offset"""
# One value for each element of the first argument, under its names.
_ALONG = """cumsum cumprod cummax cummin rank factor ordered as.factor as.ordered addNA relevel
reorder substr substring nchar ave"""
# These take a matrix as the vector of its elements, and return no names.
_FLAT = """min max sum prod range median sd IQR mad mean weighted.mean any all as.numeric as.double
as.integer as.character as.logical as.vector as.Date seq_len seq_along gl cut findInterval
interaction"""
_OF_MATRICES = "ns bs poly polym scale contr.treatment contr.sum contr.helmert contr.poly contr.SAS"


def _arguments(call: Given) -> dict[int, Any]:
    """The value of each argument, by its position, but for NULL and a function's name."""
    call.allow(" ".join([*call.nodes, "..."]))
    for keyword, node in zip(call.call.keywords, call.call.arguments, strict=True):
        if node.label == "NULL" and keyword in ("", "levels", "labels"):
            raise DataError(f"{call.name}() cannot take NULL here. Leave it out.")
    return {
        i: plain(call.cell.run(node))
        for i, node in enumerate(call.call.arguments)
        if node.label not in ("", "NULL") and node is not call.nodes.get("FUN")
    }


def borrow(call: Given, values: dict[int, Any] | None = None) -> Array:
    """Call the formulas' function of this name, with some `values` in place of the arguments."""
    if values is None:
        values = {i: as_elements(value).data for i, value in _arguments(call).items()}
    nodes: list[Node] = list(call.call.arguments)
    for i, value in values.items():
        nodes[i] = Known(value, as_typed(nodes[i]), span=nodes[i].span)
    return as_in_formula(replace(call.call, arguments=tuple(nodes), package=""))


def _each(call: Given) -> Any:
    given = _arguments(call)
    if not given:
        call.node(call.parameters[0])
    values, model = aligned([as_array(value) for value in given.values()])
    return like(borrow(call, dict(zip(given, values, strict=True))), model, list(given.values()))


def _along(call: Given) -> Array:
    arrays = {i: as_elements(value) for i, value in _arguments(call).items()}
    result = borrow(call, {i: array.data for i, array in arrays.items()})
    return Array(result.data, (next(iter(arrays.values())).labels,))


def _of_matrices(call: Given) -> Array:
    arrays = {i: as_array(value) for i, value in _arguments(call).items()}
    result = borrow(call, {i: as_formula_value(array) for i, array in arrays.items()})
    first = next(iter(arrays.values()))
    if call.name == "scale":
        return replace(result, names=first.names if len(first.shape) == 2 else (first.labels, None))
    if call.name.startswith("contr."):
        rows = pd.Index(first.strings) if len(first) > 1 else pd.Index(np.arange(result.shape[0]))
        columns = None if call.name in ("contr.sum", "contr.helmert") else result.names[1]
        return replace(result, names=(None if call.name == "contr.poly" else rows, columns))
    return result


def _flat(call: Given) -> Array:
    given = _arguments(call)
    if call.name not in ("min", "max", "sum", "range", "any", "all", "as.numeric") and any(
        isinstance(value, pd.DataFrame) for value in given.values()
    ):
        raise DataError(
            f"{call.name}() takes a vector. For each column, use sapply(d, {call.name})."
        )
    return borrow(call, {i: as_array(value).data for i, value in given.items()})


def _enter(names: str, body: Body) -> None:
    for name in names.split():
        define(name, " ".join(FUNCTIONS[name].parameters))(body)


_enter(_EACH, _each)
_enter(_ALONG, _along)
_enter(_FLAT, _flat)
_enter(_OF_MATRICES, _of_matrices)


@define("seq seq.int", "from to by length.out along.with")
def _sequence(call: Given) -> Any:
    if "along.with" not in call:
        return borrow(call)
    others = {name: call[name] for name in call.nodes if name != "along.with"}
    return call.cell.apply("seq", **others, length=vector(len(call.elements("along.with"))))


@define("rep", "x times length.out each")
def _repeat(call: Given) -> Array:
    x = call.elements("x")
    others = [name for name in call.nodes if name != "x"]
    nodes = (Known(np.arange(len(x))), *(Known(call.elements(name).data) for name in others))
    return x.pick(
        as_in_formula(replace(call.call, arguments=nodes, keywords=("x", *others), package="")).data
    )


@define("quantile", "x probs na.rm names type")
def _quantile(call: Given) -> Array:
    shares = call.numbers("probs", np.linspace(0, 1, 5))
    names = [f"{spell_number(float(f'{100 * share:.7g}'))}%" for share in shares]
    return vector(borrow(call).data, names if call.flag("names", True) else None)


@define("paste paste0", "... sep collapse")
def _paste(call: Given) -> Any:
    parts = [as_elements(value) for _, value in call.values(named=False)]
    values = aligned([Array(part.data) for part in parts if len(part)])[0]
    separator = call.word("sep", " ") if call.name == "paste" else ""
    nodes = (*map(Known, values), Constant(separator, "sep"))
    pasted = as_in_formula(
        replace(call.call, arguments=nodes, keywords=("",) * len(values) + ("sep",), package="")
    )
    return call.word("collapse").join(pasted.strings) if "collapse" in call else pasted


@define("ifelse", "test yes no")
def _ifelse(call: Given) -> Array:
    test = call.elements("test")
    values = [test.data]
    for name in ("yes", "no"):
        array = call.elements(name)
        data = array.pick(np.arange(len(test)) % len(array)).data
        # R takes a factor's codes.
        values.append(
            data.float_codes() + 1 if isinstance(data, Factor) and not data.is_text else data
        )
    node = replace(call.call, arguments=tuple(map(Known, values)), keywords=("",) * 3, package="")
    return test.holding(as_in_formula(node).data)


@define("attr", "x which", of="vector")
def _knots(call: Given) -> Any:
    node = call.source("x")
    if not isinstance(node, Call) or node.function not in ("bs", "ns"):
        raise DataError('attr() takes the call itself here, as in attr(bs(x, df = 6), "knots").')
    basis = Given(call.cell, node, FUNCTIONS[node.function].parameters)
    which, x = call.choice("which", "knots Boundary.knots"), basis.numbers("x")
    ends = basis.numbers("Boundary.knots", [np.nanmin(x), np.nanmax(x)])
    if which in basis:
        return basis[which]
    if which == "Boundary.knots":
        return ends
    degree = basis.number("degree", 3) if node.function == "bs" else 1
    count = call.array("x").shape[1] - degree - basis.flag("intercept")
    inside, shares = x[(x >= min(ends)) & (x <= max(ends))], np.linspace(0, 1, count + 2)[1:-1]
    return call.cell.apply("quantile", vector(inside), vector(shares))
