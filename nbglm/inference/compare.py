"""Several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import (
    Categorical,
    Estimated,
    Likelihood,
    Model,
    Partitioned,
    Penalised,
    census_of,
    meets,
)
from nbglm.core.arrays import Floats
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import FitWarning, warn
from nbglm.inference.covariance import Covariance, read_covariance
from nbglm.inference.naming import outline, shared_outline
from nbglm.inference.wald import wald_columns

_RESTRICTED = "their method or fixed terms, and one is fitted by REML"
_REFIT = 'To compare those too, refit it with method="ML".'
# Each figure's attribute and format.
_FIGURES = {
    "Observations": ("nobs", ",.0f"),
    "Equivalent df": ("df", ",.7g"),
    "Residual df": ("df_residual", ",.7g"),
    "R²": ("r_squared", ".3f"),
    "Adjusted R²": ("adj_r_squared", ".3f"),
    "Deviance": ("deviance", "#,.5g"),
    "Log-likelihood": ("loglik", ",.2f"),
    "AIC": ("aic", ",.2f"),
    "BIC": ("bic", ",.2f"),
}


@dataclass(frozen=True, eq=False)
class Entry:
    """A model, with its title, its warnings and a way to look up a figure of its fit."""

    model: Model
    title: str
    warnings: Sequence[str]
    figure: Callable[[str], float]


class Comparison(Displayed):
    """A column for each fit: its estimates, their standard errors, and figures of the whole."""

    def __init__(self, entries: Mapping[str, Entry], vcov: Sequence[Any]) -> None:
        blocks, labels = {}, {}
        for (name, entry), given in zip(entries.items(), vcov, strict=True):
            blocks[name] = pd.DataFrame(columns=["estimate", "se", "p_value"], dtype=float)
            if meets(model := entry.model, Estimated):
                covariance = read_covariance(model, given)
                blocks[name], labels[name] = _coefficients(model, covariance), covariance.label
            elif meets(penalised := entry.model, Penalised):
                columns = {"estimate": penalised.beta, "se": np.nan, "p_value": np.nan}
                blocks[name] = _numbered(pd.DataFrame(columns, penalised.names))
        terms = list(dict.fromkeys(term for block in blocks.values() for term in block.index))
        self._blocks = {name: block.reindex(terms) for name, block in blocks.items()}
        figures = {
            name: [e.figure(key) for key, _ in _FIGURES.values()] for name, e in entries.items()
        }
        self._figures = pd.DataFrame(figures, list(_FIGURES), dtype=float).dropna(how="all")
        self._code = [f"{name}: {entry.title}" for name, entry in entries.items()]
        self._notes = ["Standard errors are in brackets."] if terms and labels else []
        if len(set(labels.values())) > 1:
            self._notes += [f"For {name} they are {text}." for name, text in labels.items() if text]
        elif label := next(iter(labels.values()), ""):
            self._notes.append(f"They are {label}.")
        shown = [name for name, block in blocks.items() if len(block) or name in labels]
        self._outline, codings = shared_outline({n: outline(entries[n].model) for n in shown})
        self._notes += codings
        first, *others = models = [entry.model for entry in entries.values()]
        if terms and (len(shown) < len(models) or any(model.frame.specials for model in models)):
            self._notes.append("Smooths have no row here; see each fit's summary().")
        self._warnings = [f"{name}: {text}" for name, e in entries.items() for text in e.warnings]
        if difference := next(filter(None, (_difference(first, other) for other in others)), ""):
            mend = (
                "That takes the same response on the same rows, and the same kind of distribution."
            )
            self._warnings.append(
                f"The fits differ in {difference}, so their likelihoods, AIC and BIC cannot be "
                f"compared. {_REFIT if difference == _RESTRICTED else mend}"
            )
            warn(FitWarning(self._warnings[-1]))

    def to_frame(self) -> pd.DataFrame:
        """Return a column for each fit. After a coefficient's row comes one named ``se(...)``."""
        terms = next(iter(self._blocks.values())).index
        index = [label for term in terms for label in (term, f"se({term})")]
        values = {
            name: b[["estimate", "se"]].to_numpy().ravel() for name, b in self._blocks.items()
        }
        return pd.concat([pd.DataFrame(values, index), self._figures])

    def _describe(self) -> Report:
        columns = [
            Column(name, block["estimate"], below=block["se"], marks=block["p_value"])
            for name, block in self._blocks.items()
        ]
        footer = [
            (str(label), [_write(value, _FIGURES[str(label)][1]) for value in values])
            for label, values in self._figures.iterrows()
        ]
        terms = next(iter(self._blocks.values())).index
        table = Table(
            columns,
            terms,
            stub="Term",
            missing="",
            footer=footer,
            max_rows=200,
            outline=self._outline,
        )
        return Report(
            "Comparison of models",
            code=self._code,
            tables=[table],
            notes=self._notes,
            warnings=self._warnings,
        )


def _coefficients(model: Estimated, covariance: Covariance) -> pd.DataFrame:
    estimate, se, _, p_value = wald_columns(model, covariance)
    frame = pd.DataFrame({"estimate": estimate, "se": se, "p_value": p_value}, model.names)
    return _numbered(frame.iloc[model.plain_columns])


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    # Two columns may share a name, as a factor a at level "1" does with a variable a1.
    repeats = frame.groupby(level=0).cumcount()
    return frame.set_axis([f"{name} ({k + 1})" if k else name for name, k in repeats.items()])


def _write(value: float, style: str) -> str:
    if math.isnan(value):
        return ""
    if style.endswith("g") and abs(value) >= 1e4:
        style = ",.0f"
    return format(round(value, 2) if style == ",.7g" else value, style)


def _outcomes(model: Model) -> Floats:
    """Return the responses that have weight. Two categories of single cases are a binary one."""
    response = model.response
    y = response.y[response.weights > 0]
    if y.shape[1:] == (2,) and response.trials is None:
        return y[:, 1]
    # The choice of a baseline changes the order of the categories, and not the likelihood.
    return y[:, np.argsort(model.categories)] if meets(model, Categorical) else y


def _difference(a: Model, b: Model) -> str:
    """Say what keeps two likelihoods from being of the same observations."""
    if a.n != b.n:
        return f"their numbers of rows ({a.n:,} and {b.n:,})"
    if meets(a, Partitioned) or meets(b, Partitioned):
        if meets(a, Categorical) or meets(b, Categorical) or not census_of(a).matches(census_of(b)):
            return "their responses, rows or weights"
    else:
        first, second = (np.sort(_outcomes(m), axis=0) for m in (a, b))
        if first.shape != second.shape or not np.allclose(first, second, rtol=1e-12, atol=0):
            return "their responses or rows"
        is_same_data = len(a.frame.data) == len(b.frame.data)
        if is_same_data and not np.array_equal(a.frame.rows, b.frame.rows):
            return "their rows"
    if not (meets(a, Likelihood) and meets(b, Likelihood)):
        return ""
    restricted = [getattr(m, "reml", False) and m.frame.design.names for m in (a, b)]
    if restricted[0] != restricted[1]:
        return _RESTRICTED
    if a.is_discrete != b.is_discrete and np.isfinite([a.loglik, b.loglik]).all():
        return "that one gives probabilities and another densities"
    return ""
