"""Predictions, their standard errors and their intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.distributions import critical_value
from nbglm.core.matrix import Matrix
from nbglm.errors import ArgumentError, FitWarning, choose, warn
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.inference.model import Model
from nbglm.models.parts.call import Call, PerRow

if TYPE_CHECKING:
    from nbglm.models.fits.fit import Fit

Predicted: TypeAlias = tuple[Floats, Floats | None]
"""Values, and their standard errors if those were asked for."""


def labelled(
    values: Floats | dict[Any, Floats], index: pd.Index, complete: Bools | None, name: str | None
) -> Any:
    """Return a Series, or a frame for a dict, with NaN in the rows that are not `complete`."""

    def spread(column: Floats) -> Floats:
        full = np.full(len(index), np.nan)
        full[slice(None) if complete is None else complete] = column
        return full

    if isinstance(values, dict):
        return pd.DataFrame({key: spread(column) for key, column in values.items()}, index.copy())
    return pd.Series(spread(values), index.copy(), name=name, copy=False)


def read_interval(interval: str | None) -> str | None:
    return None if interval is None else choose("interval", interval, ["confidence", "prediction"])


def linear(model: Model, X: Matrix, with_se: bool, is_new: bool) -> Predicted:
    """Return Xβ, and its standard error."""
    if is_new:
        _check_estimable(model, X)
    se = np.sqrt(model.dispersion * X.row_norms(model.root)) if with_se else None
    return X @ model.estimate.beta, se


def _check_estimable(model: Model, X: Matrix) -> None:
    """Warn of rows whose prediction hangs on which of the aliased columns was dropped."""
    directions = model.estimate.solution.null_space
    if not directions.size:
        return

    def count(rows: slice, block: Floats) -> int:
        size = np.abs(block) @ np.abs(directions) + np.abs(directions).max(axis=0) * 1e-3
        return int((np.abs(block @ directions) > 1e-6 * size).any(axis=1).sum())

    if doubtful := sum(X.map_blocks(count)):
        warn(
            FitWarning(
                f"The fit has aliased columns, and {doubtful:,} of the new rows combine values in "
                "a way that its data never did. Their predictions are arbitrary. Drop the aliased "
                "terms, or predict only for combinations that were observed."
            )
        )


def parametric_terms(
    model: Model, fitted: Matrix, X: Matrix, with_se: bool
) -> dict[str, Predicted]:
    """Return each term's share of Xβ, centred on the `fitted` rows if there is an intercept."""
    design, n_rows = model.frame.design, fitted.shape[0]
    centre = fitted.transpose_dot(np.full(n_rows, design.intercept / n_rows))
    shares: dict[str, Predicted] = {}
    for number, label in enumerate((term.label for term in design.terms), start=1):
        columns = np.flatnonzero(np.asarray(design.assign) == number)
        if not columns.size:
            continue
        part = X.take_columns(columns)
        beta, root = model.estimate.beta[columns], model.root[columns]
        se = None
        if with_se:
            centred = np.vstack([root, -centre[columns] @ root])
            se = np.sqrt(model.dispersion * part.beside(np.ones(X.shape[0])).row_norms(centred))
        shares[label] = part @ beta - centre[columns] @ beta, se
    return shares


def predict(
    fit: Fit,
    new: Any,
    type: str,
    se_fit: bool,
    interval: str | None,
    level: float,
    offset: PerRow,
    weights: PerRow,
) -> Any:
    """Do the work of `Fit.predict`."""
    model = fit._in_sample
    type = choose("type", type, ["link", "response", "terms"])
    interval = read_interval(interval)
    if interval == "prediction" and (type == "terms" or not model.family.is_linear):
        raise ArgumentError(
            "A prediction interval is for the response of a Gaussian model with the identity "
            'link. Use interval="confidence" for the mean, or simulate() for new observations.'
        )
    if new is None and offset is not None:
        raise ArgumentError("offset= is for new rows. Give the rows too, or use update().")
    reach = critical_value(level, model.df_dispersion)
    encoded = None if new is None else fit._encode(new, offset)
    with_se = bool(se_fit or interval)
    columns: dict[Any, Floats] = {}
    if type == "terms":
        shares = fit._predict_terms(encoded, with_se)
        for heading, multiple in _headings(se_fit, interval, reach):
            for term, (values, se) in shares.items():
                if se is not None:
                    values = se if heading == "se_fit" else values + multiple * se
                columns[(heading, term) if with_se else term] = values
    else:
        eta, se = fit._predict_link(encoded, with_se)
        shift = model.problem.offset if encoded is None else encoded.offset
        eta = eta if shift is None else eta + shift
        columns["fit"], slope = (eta, 1.0) if type == "link" else _means(model, eta)
        if se is not None and se_fit:
            columns["se_fit"] = se * np.abs(slope)
        if se is not None and interval:
            if interval == "prediction":
                rows = fit._rows if encoded is None else encoded.complete
                precision = new_weights(fit._frame, fit._call, weights, new, rows)
                se = np.sqrt(se**2 + model.dispersion / precision)
            ends = [eta - reach * se, eta + reach * se]
            columns["lwr"], columns["upr"] = (
                ends if type == "link" else _mean_ends(model, eta, ends)
            )
    result = columns if with_se or type == "terms" else columns["fit"]
    if encoded is None:
        return fit._by_row(result, "fit")
    return labelled(result, encoded.index, encoded.complete, "fit")


def _headings(se_fit: bool, interval: str | None, reach: float) -> list[tuple[str, float]]:
    ends = [("lwr", -reach), ("upr", reach)] if interval else []
    errors = [("se_fit", 0.0)] if se_fit else []
    return [("fit", 0.0), *errors, *ends]


def _means(model: Model, eta: Floats) -> tuple[Floats, Any]:
    family = model.family
    with np.errstate(all="ignore"):
        mu, slope = family.link.mean_and_slope(eta)
    if len(eta) and not (family.link.accepts(eta) and family.accepts(mu)):
        warn(
            FitWarning(
                f"Some predictions are outside the range of the {family.name} mean, since the "
                f"{family.link.name} link does not hold them in it so far from the data. Predict "
                "nearer the data, or use a log or logit link."
            )
        )
    return mu, slope


def _mean_ends(model: Model, eta: Floats, ends: list[Floats]) -> tuple[Floats, Floats]:
    """Map an interval to the scale of the mean, stopping at a power link's pole or root."""
    link = model.family.link
    with np.errstate(all="ignore"):
        if not link.accepts(np.zeros(1)):
            ends = [np.where(end * eta > 0, end, np.copysign(0.0, eta)) for end in ends]
        a, b = map(link.inverse, ends)
    return np.minimum(a, b), np.maximum(a, b)


def new_weights(
    frame: ModelFrame, call: Call, weights: PerRow, new: Any, rows: Ints | Bools
) -> Floats | float:
    """Return the weights of the observations to be predicted, with NaN for any of no weight.

    They are the `rows` of the `new` data, or if that is None, of the fit's own.
    """
    if weights is None and new is None and frame.weights is not None:
        values = np.zeros(len(frame.data))
        values[frame.rows] = frame.weights
    elif weights is None:
        if frame.weights is not None:
            warn(
                FitWarning(
                    "The fit is weighted, and these prediction intervals are for observations of "
                    "weight 1. Give the new rows' weights in weights=."
                )
            )
        return 1.0
    else:
        data, env = frame.data if new is None else new, call.options.get("env")
        given = model_frame("~1", data, weights=weights, env=env, needs_response=False)
        values = np.zeros(len(given.data))
        values[given.rows] = given.weights
    return np.where(values > 0, values, np.nan)[rows]
