"""A slider of your own, over any function."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from nbglm._limits import check_limit
from nbglm.display.progress import COUNTING, text_bar
from nbglm.errors import ArgumentError, ArgumentTypeError

if TYPE_CHECKING:
    from nbglm.widgets.outcomes import FunctionExplorer


def explore(function: Callable[..., Any], /, **choices: Iterable[Any]) -> FunctionExplorer:
    """Put a slider and selectors over a function.

    The function is called ahead for every combination of the choices, so the controls need no
    kernel, and work in a reopened notebook and an exported page. There may be
    `nbglm.limits.settings` combinations, at first 200. An error or a warning shows at the setting
    that caused it.

    Parameters
    ----------
    function
        Returns a fit, a table, a plot, a data frame or a matplotlib figure, or a tuple of them.
        What it prints or draws with pyplot shows too.
    **choices
        The values of each argument: a list, or a dict from labels to values. The first argument
        with several values that are all numbers gets the slider, and the others get selectors.
        A control starts at the function's default for its argument, or else at its first value.

    Returns
    -------
    An explorer, whose `result` is what the function returned at the present setting.

    Examples
    --------
    >>> from nbglm import datasets, explore, lm
    >>> cars = datasets.load("cars")
    >>> explorer = explore(lambda k: lm(f"dist ~ poly(speed, {k})", cars), k=[1, 2, 4])
    >>> explorer.slider.value = 2
    >>> round(explorer.result.r_squared, 3)
    0.667
    """
    from nbglm.widgets.outcomes import FunctionExplorer, outcome_of

    _check_call(function, choices)
    options = {name: _labelled(name, values) for name, values in choices.items()}
    count = math.prod(map(len, options.values()))
    sizes = " × ".join(f"{len(values):,} of {name}" for name, values in options.items())
    check_limit("settings", count, f"That is {count:,} settings ({sizes})", "Give fewer values.")
    slider = max(options, key=lambda name: _suitability(options[name]))
    options = {slider: options[slider], **options}
    outcomes = {}
    with text_bar("Settings", COUNTING, total=count, delay=0.5) as bar:
        for labels in itertools.product(*options.values()):
            setting = dict(zip(options, labels, strict=True))
            arguments = {name: options[name][label] for name, label in setting.items()}
            outcomes[labels] = outcome_of(function, arguments)
            bar.update()
    errors = [outcome.error for outcome in outcomes.values() if outcome.error is not None]
    if len(errors) == count:
        raise errors[0]
    name = getattr(function, "__name__", "")
    title = name if name.isidentifier() else "Explorer"
    return FunctionExplorer(title, options, outcomes, _default_labels(function, options))


def _default_labels(
    function: Callable[..., Any], options: Mapping[str, Mapping[str, Any]]
) -> dict[str, str]:
    """The label of each argument's default, where that is among its values."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:
        return {}
    found = {}
    for name in options.keys() & parameters.keys():
        default = parameters[name].default
        for label, value in options[name].items():
            are_plain = all(isinstance(each, str | Real) for each in (value, default))
            if value is default or (are_plain and _label(value) == _label(default)):
                found[name] = label
    return found


def _check_call(function: object, choices: Mapping[str, object]) -> None:
    example = "as in explore(lambda k: lm(f'y ~ poly(x, {k})', data), k=[1, 2, 4])"
    if not callable(function):
        kind = type(function).__name__
        raise ArgumentTypeError(f"explore takes a function, not a {kind}, {example}.")
    if not choices:
        raise ArgumentError(f"Give the values of at least one argument, {example}.")
    try:
        inspect.signature(function).bind(**choices)
    except TypeError as error:
        given = ", ".join(choices)
        raise ArgumentError(f"The function cannot be called with {given}: {error}.") from None
    except ValueError:  # A compiled function may have no signature.
        pass


def _labelled(name: str, values: Any) -> dict[str, Any]:
    """An argument's values under the labels that its control shows."""
    if isinstance(values, str | bytes) or not np.iterable(values) or hasattr(values, "columns"):
        raise ArgumentTypeError(
            f"{name} needs a list of values, not one {type(values).__name__}. Write {name}=[...], "
            "or fix its value inside the function."
        )
    pairs = values.items() if isinstance(values, Mapping) else ((v, v) for v in values)
    options: dict[str, Any] = {}
    for key, value in pairs:
        label = _label(key)
        if label in options:
            raise ArgumentError(
                f'Two values of {name} would both show as "{label}". Drop one, or name them, as in '
                f'{name}={{"first": ..., "second": ...}}.'
            )
        options[label] = value.item() if isinstance(value, np.number | np.bool_) else value
        # Checked as they come, since an iterator may never end.
        check_limit("settings", len(options), f"{name} has too many values", "Give fewer.")
    if not options:
        raise ArgumentError(f"{name} has no values. Give at least one.")
    return options


def _label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    text = str(getattr(value, "__name__", value))
    return type(value).__name__ if "\n" in text else text


def _suitability(options: Mapping[str, Any]) -> tuple[bool, bool]:
    """How well an argument suits the slider."""
    numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in options.values())
    return len(options) > 1, numeric
