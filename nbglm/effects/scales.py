"""The way back from the linear predictor to the response: the link, then any transformation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.contract import Indexed
from nbglm.core.arrays import Floats
from nbglm.core.links import Link
from nbglm.formula.syntax import Call, Chain, Constant, Name, Node, Unary


@dataclass(frozen=True)
class _Step:
    """An inverse function, which gives values and slopes. `kind` is "linear", "power" or other."""

    inverse: Callable[[Floats], tuple[Floats, Floats]]
    kind: str


@dataclass(frozen=True)
class Scale:
    """`name` is what the linear predictor is, and `response` what undoing it gives.

    The exponential of `per_unit` times a difference is a `ratio`, unless that is empty. It is a
    ratio of responses, or else of `ratio_of`, as y + 1 is for log(y + 1).
    """

    name: str
    response: str
    steps: Sequence[_Step]
    ratio: str = ""
    per_unit: float = 1.0
    ratio_of: str = ""

    @classmethod
    def of(cls, model: Indexed) -> Scale:
        link, label, node = model.family.link, model.mean_label, model.frame.terms.response
        steps = [] if link.name == "identity" else [_link_step(link)]
        inside = "probability" if model.family.takes_trials else f"mean {label}"
        name = f"{link.name}({inside})" if steps else label
        ratio = {"log": "Ratio", "logit": "Odds ratio"}.get(link.name, "")
        undone = None if node is None or model.family.takes_trials else _undo(node)
        if undone is None or all(step.kind == "linear" for step in undone[0]):
            return cls(name, label, steps, ratio)
        kinds = [step.kind for step in (*steps, *undone[0])]
        shifted = ""
        if kinds[-2:] == ["log", "linear"] and isinstance(node, Call) and "log" in node.function:
            kinds.pop()
            shifted = node.arguments[0].label + " + 1" * (node.function == "log1p")
        ratios = {("log",): "Ratio", ("linear", "log"): "Ratio", ("logit",): "Odds ratio"}
        per_unit = undone[0][0].inverse(np.zeros(1))[1][0] if kinds == ["linear", "log"] else 1
        ratio = ratios.get(tuple(kinds), "")
        return cls(name, undone[1], steps + undone[0], ratio, per_unit, shifted)

    def inverse(self, values: Floats, centre: Floats) -> tuple[Floats, Floats]:
        """Map values and give their slopes. They stop at a pole or root that `centre` is beside."""
        total = np.ones_like(values)
        for step in self.steps:
            if step.kind == "power":
                values = np.where(values * centre <= 0, np.copysign(0.0, centre), values)
            values, slope = step.inverse(values)
            centre, total = step.inverse(centre)[0], total * slope
        return values, total


def limits_on(scale: str, values: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Turn values ± reach into limits that are symmetric on the "identity", "log" or "logit" scale.

    A family's link would not do, since it keeps tiny means away from zero.
    """
    if scale == "identity":
        return values - reach, values + reach
    with np.errstate(all="ignore"):
        slope = np.maximum(values * (1 - values if scale == "logit" else 1), 1e-300)
        centre = np.log(values) - (np.log1p(-values) if scale == "logit" else 0)
        back = scipy.special.expit if scale == "logit" else np.exp
        return back(centre - reach / slope), back(centre + reach / slope)


def _link_step(link: Link) -> _Step:
    return _Step(link.mean_and_slope, "link" if link.accepts(np.zeros(1)) else "power")


def _linear(times: float, plus: float = 0.0) -> _Step:
    return _Step(lambda v: (times * v + plus, np.full_like(v, times)), "linear")


def _power(exponent: float) -> _Step:
    def inverse(v: Floats) -> tuple[Floats, Floats]:
        v = v if exponent == -1 else np.where(v < 0, np.nan, v)
        return v**exponent, exponent * v ** (exponent - 1)

    return _Step(inverse, "power")


_EXP = _Step(lambda v: (np.exp(v), np.exp(v)), "log")
_EXPIT = _Step(lambda v: (scipy.special.expit(v), 0.25 / np.cosh(v / 2) ** 2), "logit")
_UNDOING = {
    "I": [],
    "log": [_EXP],
    "log2": [_linear(math.log(2)), _EXP],
    "log10": [_linear(math.log(10)), _EXP],
    "log1p": [_EXP, _linear(1, -1)],
    "sqrt": [_power(2)],
    "qlogis": [_EXPIT],
}


def _undo(node: Node) -> tuple[list[_Step], str] | None:
    """Return the steps from a response such as log(y + 1) back to y, and y's label."""
    match node:
        case Name():
            return [], node.label
        case Unary("(", inner):
            steps = []
        case Call(function, (inner,)) if function in _UNDOING:
            steps = _UNDOING[function]
        case Call("log", (inner, base)) if (c := _constant(base)) and c > 0:
            steps = [_linear(math.log(c)), _EXP]
        case Chain((inner, right), ("+" | "-" | "*" | "/" | "^" as sign,)) if c := _constant(right):
            linear = {"+": (1, -c), "-": (1, c), "*": (1 / c, 0), "/": (c, 0)}
            steps = [_power(1 / c) if sign == "^" else _linear(*linear[sign])]
        case Chain((left, inner), ("+" | "-" | "*" | "/" as sign,)) if c := _constant(left):
            linear = {"+": (1, -c), "-": (-1, c)}
            steps = [_linear(*linear.get(sign, (1 / c, 0))), *[_power(-1)] * (sign == "/")]
        case _:
            return None
    # What a function is applied to counts as the response, as y/n does in log(y/n).
    rest, label = _undo(inner) or ([], inner.label)
    return [*steps, *rest], label


def _constant(node: Node) -> float | None:
    match node:
        case Constant(float() | int() as value):
            return float(value)
        case Unary("(" | "-" as sign, inner) if (c := _constant(inner)) is not None:
            return -c if sign == "-" else c
        case Chain((a, b), ("/",)) if (top := _constant(a)) and (bottom := _constant(b)):
            return top / bottom
    return None
