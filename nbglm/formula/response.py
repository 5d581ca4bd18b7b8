"""Read a user's choice of family, and check and code the response for it."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.catalogue import make_family
from nbglm.core.families import Family
from nbglm.core.irls import unlogged_offset
from nbglm.core.links import Link, power_link
from nbglm.core.response import Response
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, DataWarning, NbglmWarning
from nbglm.formula.frame import ModelFrame
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Call, Chain, Constant, Node, Unary
from nbglm.formula.values import Factor
from nbglm.formula.wording import listing


def read_family(
    family: str,
    link: str | None = None,
    *,
    variance: str | None = None,
    theta: float | None = None,
) -> Family:
    """Return the family for a name, or for a call as R writes it: ``binomial(link = "probit")``."""
    if hasattr(family, "columns") or isinstance(family, dict):
        raise ArgumentTypeError('The data come before the family: ("y ~ x", data, "binomial").')
    if not isinstance(family, str):
        raise ArgumentTypeError(
            f'family must be a name in quotes, such as "binomial", not {type(family).__name__}.'
        )
    options: dict[str, Any] = {"link": link, "variance": variance, "theta": theta}
    call = parse_expression(family) if "(" in family else None
    if isinstance(call, Call):
        family = call.function
        takes_theta = family.lower().startswith("n")
        order = iter(["theta", "link"] if takes_theta else ["link", "variance"])
        for keyword, argument in zip(call.keywords, call.arguments, strict=True):
            name = keyword or next((name for name in order if name not in call.keywords), "")
            if name not in options or options[name] is not None:
                raise ArgumentError(
                    f"The family {call.label} has an unknown or repeated argument, "
                    f"{argument.label}. Give each of link, variance and theta at most once."
                )
            options[name] = _number(argument) if name == "theta" else _word(argument)
    return make_family(family.strip(), _read_link(options.pop("link")), **options)


def _word(node: Node) -> str:
    return node.value if isinstance(node, Constant) and isinstance(node.value, str) else node.label


def _number(node: Node) -> float:
    match node:
        case Constant(int() | float() as value):
            return float(value)
        case Unary("-", operand):
            return -_number(operand)
        case Chain((top, bottom), ("/",)) if _number(bottom):
            return _number(top) / _number(bottom)
    raise ArgumentError(f"{node.label} must be a number or a fraction, such as 0.5 or 1/3.")


def _read_link(link: str | None) -> str | Link | None:
    if isinstance(link, str) and link.startswith("power("):
        call = parse_expression(link)
        if isinstance(call, Call) and len(call.arguments) == 1:
            return power_link(_number(call.arguments[0]))
    return link


def code_response(frame: ModelFrame, family: Family) -> tuple[Response, list[NbglmWarning]]:
    """Return the response as the family needs it, with any doubts about it."""
    response, doubts = code_some_rows(frame, family)
    check_weighted(response.n_used)
    return response, doubts


def check_weighted(n_used: int) -> None:
    if not n_used:
        raise DataError("Every row has zero weight or no trials, so there is nothing to fit.")


def code_some_rows(frame: ModelFrame, family: Family) -> tuple[Response, list[NbglmWarning]]:
    """Do as `code_response` does, for rows that may all have zero weight."""
    values, label = frame.response, frame.response_label
    assert values is not None, "model_frame refuses a formula with no response"
    weights = np.ones(len(frame.rows)) if frame.weights is None else frame.weights
    doubts: list[NbglmWarning] = []
    if isinstance(values, Factor):
        response = Response(_from_factor(values, label, family, doubts), weights)
    elif values.ndim == 2 and values.shape[1] > 1:
        response = _from_counts(frame, np.asarray(values, dtype=float), weights, family)
    else:
        response = Response(np.asarray(values, dtype=float).ravel(), weights)
        response = _within_range(frame, response, family)
    if family.is_discrete and family.has_likelihood and not isinstance(values, Factor):
        doubts += _fractional_counts(label, response, family)
    return response, doubts + _slips(frame, response, family)


def _slips(frame: ModelFrame, response: Response, family: Family) -> list[NbglmWarning]:
    """Return warnings of weights and offsets that are valid, but almost never what was meant."""
    texts = []
    trials = response.trials
    if trials is not None and trials.max() > 1 and np.array_equal(frame.weights, trials):  # type: ignore[arg-type]
        texts.append(
            f"The weights are the numbers of trials, which {frame.response_label} gives already, "
            "so each trial counts many times over. Drop weights=."
        )
    if advice := unlogged_offset(frame.offset, family):
        texts.append(advice)
    return [DataWarning(text) for text in texts]


def success_level(frame: ModelFrame) -> str | None:
    """Say which level of a factor response counts as a success."""
    values = frame.response
    if not isinstance(values, Factor) or len(values.levels) < 2:
        return None
    is_binary = len(values.levels) == 2
    return f'{frame.response_label} {"is" if is_binary else "is not"} "{values.levels[is_binary]}"'


def _from_factor(values: Factor, label: str, family: Family, doubts: list[NbglmWarning]) -> Floats:
    levels = values.levels
    shown = listing(levels)
    if not family.takes_trials:
        raise DataError(
            f"The response {label} holds text or categories ({shown}), and the {family.name} "
            'family needs numbers. For two outcomes use glm with family="binomial"; if the '
            "values are meant as numbers, mend those that are not."
        )
    if len(levels) > 2:
        doubts.append(
            DataWarning(
                f"The response {label} has {len(levels)} levels ({shown}). As in R, the first is "
                f'failure and all the others are success. Write I({label} == "{levels[-1]}") to '
                "choose."
            )
        )
    return (values.codes > 0).astype(float)


def _from_counts(frame: ModelFrame, counts: Floats, weights: Floats, family: Family) -> Response:
    label = frame.response_label
    if not family.takes_trials or counts.shape[1] != 2:
        raise DataError(
            f"The response {label} has {counts.shape[1]} columns. Only cbind(successes, failures) "
            'with family="binomial" may have more than one; otherwise fit each response in turn.'
        )
    least = counts.min(axis=1)
    if (least < 0).any():
        raise DataError(
            f"The response {label} has a negative count ({example(frame, least, least < 0)}). "
            "Its columns must be successes and failures, in that order."
        )
    trials = counts.sum(axis=1, dtype=float)
    return Response(counts[:, 0] / np.where(trials > 0, trials, 1), weights * trials, trials)


def _within_range(frame: ModelFrame, response: Response, family: Family) -> Response:
    y, (low, high) = response.y, family.mean_range
    outside = (y < low) | (y > high) if family.reaches_edge else (y <= low) | (y >= high)
    if not outside.any():
        return response
    if family.takes_trials and not response.weights[outside].any():
        return Response(np.where(outside, 0.0, y), response.weights)  # R ignores these too
    if high == 1:
        needs = "between 0 and 1"
        mend = "Give 0 and 1, a factor, proportions with weights, or cbind(successes, failures)."
    else:
        needs = "zero or positive" if family.reaches_edge else "positive"
        mend = "Mend those rows, leave them out with subset=, or choose another family."
    raise DataError(
        f"The {family.name} family needs a response that is {needs}, but {frame.response_label} "
        f"is not in {outside.sum():,} of {len(y):,} rows ({example(frame, y, outside)}). {mend}"
    )


def example(frame: ModelFrame, values: Floats, faulty: Bools) -> str:
    first = int(np.argmax(faulty))
    return f"such as {values[first]:.15g} in row {frame.index[first]}"


def _fractional_counts(label: str, response: Response, family: Family) -> list[NbglmWarning]:
    counts = response.y
    if family.takes_trials:
        counts = counts * (response.weights if response.trials is None else response.trials)
    gaps = np.rint(counts)
    gaps -= counts
    if max(gaps.max(), -gaps.min()) <= (1e-3 if family.takes_trials else 1e-7):
        return []
    if family.takes_trials:
        return [
            DataWarning(
                f"The response {label}, times its weights, is not a whole number of successes, so "
                "the likelihood and standard errors are doubtful. Give the numbers of trials in "
                'weights=, or use family="quasibinomial".'
            )
        ]
    return [
        DataWarning(
            f"The response {label} has values that are not whole numbers, so it has no "
            f"{family.name} likelihood. For a rate, model the count with offset(log(exposure)); "
            'otherwise use family="quasipoisson".'
        )
    ]
