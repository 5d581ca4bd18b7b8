"""What a `%%glm` cell shows for its fits."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from nbglm.contract import Linear, meets
from nbglm.display.displayed import Displayed, Result
from nbglm.display.report import Report, as_report
from nbglm.display.table import Kind, frame_table
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError
from nbglm.fit.functions import compare
from nbglm.inference.anova import check_same_observations, is_nested
from nbglm.inference.naming import outline
from nbglm.notebook.options import EACH_FIT

_RANDOM = ("check", "cross_validate", "k_check")
_TITLES = {
    "tidy": "Terms",
    "glance": "The fit at a glance",
    "confint": "Confidence intervals",
    "pseudo_r_squared": "Pseudo R²",
}


def outputs(
    fits: Sequence[Any], names: Sequence[str | None], options: argparse.Namespace
) -> Iterator[Any]:
    """Yield each thing to display for each fit, making it only when its turn comes."""
    asked = (show.partition("=") for show in options.show)
    shows = [(show, text) for show, _, text in asked if show in EACH_FIT]
    for show, _ in shows:
        if not any(_offers(fit, show) for fit in fits):
            offered = ", ".join(name for name in EACH_FIT if _offers(fits[0], name))
            raise ArgumentError(f"--show {show} does not apply to this model. It has {offered}.")
    for fit, name in zip(fits, names, strict=True):
        for show, text in shows:
            if _offers(fit, show):
                yield _labelled(_result(fit, show, text, options.seed), show, fit, name)
        if options.bootstrap is not None:
            yield _labelled(fit.bootstrap(B=options.bootstrap, seed=options.seed), "", fit, name)
        if options.explore:
            has_tabs = "B" in inspect.signature(fit.explore).parameters
            yield fit.explore(B=options.bootstrap, seed=options.seed) if has_tabs else fit.explore()


def comparisons(
    fits: Sequence[Any], names: Sequence[str | None], options: argparse.Namespace
) -> Iterator[Any]:
    """Yield what is displayed for the fits together."""
    titles = [name or f"Model {number}" for number, name in enumerate(names, start=1)]
    if "compare" in options.show:
        yield compare(*fits, names=titles)
    if len(fits) > 1 and "none" not in options.show:
        try:
            yield _comparison(fits, titles if any(names) else None)
        except (ArgumentError, ArgumentTypeError, DataError) as error:
            if "compare" not in options.show:
                yield Result(Report(notes=[f"There is no analysis of deviance. {error}"]))


def _offers(fit: Any, show: str) -> bool:
    if show == "basis" and not fit._model.frame.design.bases:
        return False
    return hasattr(fit, "marginal_means" if show == "pairs" else show)


def _result(fit: Any, show: str, text: str, seed: int | None) -> Any:
    if show == "pairs":
        return _result(fit, "marginal_means", text, seed).pairs()
    method = getattr(fit, show)
    return method(seed=seed) if show in _RANDOM else method(*[text] * bool(text))


def _labelled(result: Any, show: str, fit: Any, name: str | None) -> Any:
    """Make a bare frame a table, and put the fit's name before its formula."""
    if isinstance(result, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(result.set_index("term") if show == "tidy" else result)
        kinds: dict[str, Kind] = dict.fromkeys(frame if show == "confint" else (), "estimate")
        table = frame_table(frame, kinds=kinds, index=not isinstance(frame.index, pd.RangeIndex))
        if show in ("tidy", "confint"):
            table = replace(table, stub="Term", max_rows=200, outline=outline(fit._model))
        result = Result(Report(_TITLES[show], code=fit.formula, tables=[table]))
    if name and getattr(type(result), "_repr_html_", None) is Displayed._repr_html_:
        report = as_report(result._describe())
        if report.code_lines in ([fit.formula], [fit._model.frame.formula]):
            return Result(replace(report, code=f"{name} = {report.code_lines[0]}"))
    return result


def _comparison(fits: Sequence[Any], titles: Sequence[str] | None) -> Displayed:
    models = [fit._model for fit in fits]
    if all(meets(model, Linear) for model in models):
        check_same_observations(models)
        if not all(is_nested(a, b) for a, b in pairwise(models)):
            raise DataError("The models are not nested. Add --show compare to see their AICs.")
    return fits[0]._anova_with(fits[1:], None, titles)
