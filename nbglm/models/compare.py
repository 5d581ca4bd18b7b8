"""Several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, ArgumentTypeError, FitWarning, warn
from nbglm.inference.covariance import Covariance
from nbglm.inference.model import Model
from nbglm.inference.smooths import plain_columns
from nbglm.models.fits.inferred import Inferred

# Each figure's attribute and format.
_FIGURES = {
    "Observations": ("nobs", ",.0f"),
    "Residual df": ("df_residual", ",.7g"),
    "R²": ("r_squared", ".3f"),
    "Adjusted R²": ("adj_r_squared", ".3f"),
    "Deviance": ("deviance", "#,.5g"),
    "Log-likelihood": ("loglik", ",.2f"),
    "AIC": ("aic", ",.2f"),
    "BIC": ("bic", ",.2f"),
}


class Comparison(Displayed):
    """A column for each fit: its estimates, their standard errors, and figures of the whole."""

    def __init__(self, fits: Mapping[str, Inferred], vcov: Sequence[Any]) -> None:
        covariances = [fit._covariance(v) for fit, v in zip(fits.values(), vcov, strict=True)]
        blocks = dict(zip(fits, map(_coefficients, fits.values(), covariances), strict=True))
        terms = list(dict.fromkeys(term for block in blocks.values() for term in block.index))
        self._blocks = {name: block.reindex(terms) for name, block in blocks.items()}
        figures = {
            name: [getattr(fit, attribute, np.nan) for attribute, _ in _FIGURES.values()]
            for name, fit in fits.items()
        }
        self._figures = pd.DataFrame(figures, list(_FIGURES), dtype=float).dropna(how="all")
        self._code = [f"{name}: {_title(fit)}" for name, fit in fits.items()]
        self._notes = ["Standard errors are in brackets."]
        labels = {name: each.label for name, each in zip(fits, covariances, strict=True)}
        if len(set(labels.values())) > 1:
            self._notes += [f"For {name} they are {text}." for name, text in labels.items() if text]
        elif covariances[0].label:
            self._notes.append(f"They are {covariances[0].label}.")
        if any(fit._model.frame.specials for fit in fits.values()):
            self._notes.append("Smooths have no row here; see each fit's summary().")
        self._warnings = [f"{name}: {text}" for name, fit in fits.items() for text in fit._warnings]
        first, *others = (fit._in_sample for fit in fits.values())
        if difference := next(filter(None, (_difference(first, other) for other in others)), ""):
            self._warnings.append(
                f"The fits differ in {difference}, so their likelihoods, AIC and BIC cannot be "
                "compared. That takes the same response on the same rows, and the same kind of "
                "distribution."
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
        return Report(
            "Comparison of models",
            code=self._code,
            tables=[Table(columns, terms, stub="Term", missing="", footer=footer, max_rows=200)],
            notes=self._notes,
            warnings=self._warnings,
        )


def _coefficients(fit: Inferred, covariance: Covariance) -> pd.DataFrame:
    estimate, se, _, p_value = fit._wald_columns(covariance.se)
    frame = pd.DataFrame({"estimate": estimate, "se": se, "p_value": p_value}, fit._names)
    frame = frame.iloc[plain_columns(fit._model)]
    # Two columns may share a name, as a factor a at level "1" does with a variable a1.
    repeats = frame.groupby(level=0).cumcount()
    return frame.set_axis([f"{name} ({k + 1})" if k else name for name, k in repeats.items()])


def _title(fit: Inferred) -> str:
    if fit._model.family.is_linear:
        maker = fit._call.function.__name__
        return f"{fit.formula}  ({maker})" if maker in ("gls", "empirical_logit") else fit.formula
    return f"{fit.formula}  ({fit.family}, {fit.link})"


def _write(value: float, style: str) -> str:
    if math.isnan(value):
        return ""
    if style.endswith("g") and abs(value) >= 1e4:
        style = ",.0f"
    return format(round(value, 2) if style == ",.7g" else value, style)


def _difference(a: Model, b: Model) -> str:
    """Say what keeps two likelihoods from being of the same observations."""
    if a.n != b.n:
        return f"their numbers of rows ({a.n:,} and {b.n:,})"
    first, second = (np.sort(m.response.y[m.response.weights > 0]) for m in (a, b))
    if not np.allclose(first, second, rtol=1e-12, atol=0):
        return "their responses or rows"
    if len(a.frame.data) == len(b.frame.data) and not np.array_equal(a.frame.rows, b.frame.rows):
        return "their rows"
    if a.family.is_discrete != b.family.is_discrete and np.isfinite([a.loglik, b.loglik]).all():
        return "that one gives probabilities and another densities"
    return ""


def compare(*fits: Any, names: Sequence[str] | None = None, vcov: Any = None) -> Comparison:
    """Set fits side by side, in one table that exports to HTML, LaTeX, Markdown or a frame.

    The fits need not be nested. To test nested ones, use `anova`.

    Parameters
    ----------
    *fits
        Results of `lm`, `glm`, `gls`, `gam` or `backfit`; or one list of them, or a dict by name.
    names : list of str, optional
        The columns' headings. By default "Model 1", "Model 2" and so on.
    vcov : str or list, optional
        A name such as "HC3" for every fit's standard errors, or a name, matrix or None for each.

    Examples
    --------
    >>> from nbglm import compare, datasets, lm
    >>> cars = datasets.load("mtcars")
    >>> table = compare(lm("mpg ~ wt", cars), lm("mpg ~ wt + hp", cars))
    >>> table.to_frame().loc[["wt", "se(wt)", "AIC"]].round(2)
            Model 1  Model 2
    wt        -5.34    -3.88
    se(wt)     0.56     0.63
    AIC      166.03   156.65
    """
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, fits = list(fits[0]) if names is None else names, tuple(fits[0].values())
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    strangers = [type(fit).__name__ for fit in fits if not isinstance(fit, Inferred)]
    if strangers or not fits:
        raise ArgumentTypeError(
            f"compare takes fitted regressions, not {strangers[0] if fits else 'nothing'}. "
            "Write compare(small, large)."
        )
    if names is None:
        names = [f"Model {number + 1}" for number in range(len(fits))]
    headings = [str(name) for name in np.ravel(names)]
    if not len(headings) == len(set(headings)) == len(fits):
        raise ArgumentError(f"names needs {len(fits)} different headings, one for each fit.")
    each = list(vcov) if isinstance(vcov, list | tuple) else [vcov] * len(fits)
    if len(each) != len(fits):
        raise ArgumentError(f'vcov must be one name such as "HC3", or a list of {len(fits)}.')
    return Comparison(dict(zip(headings, fits, strict=True)), each)
