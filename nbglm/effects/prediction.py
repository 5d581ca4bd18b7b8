"""Predictions, their standard errors and their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nbglm.contract import Indexed, Linked, meets
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.distributions import critical_value
from nbglm.errors import ArgumentError, FitWarning, choose, warn
from nbglm.formula.data import labelled
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.formula.rows import PerRow


def predict(
    model: Linked,
    new: Any,
    type: str,
    se_fit: bool,
    interval: str | None,
    level: float,
    offset: PerRow,
    weights: PerRow,
    env: Mapping[str, Any] | None,
) -> Any:
    """Return the predictions of a fit's `predict`. `env` is for an expression in `weights`."""
    type = choose("type", type, ["link", "response", *["terms"] * meets(model, Indexed)])
    if interval is not None:
        interval = choose("interval", interval, ["confidence", "prediction"])
    if interval == "prediction" and (type == "terms" or not model.family.is_linear):
        raise ArgumentError(
            "A prediction interval is for the response of a Gaussian model with the identity "
            'link. Use interval="confidence" for the mean, or simulate() for new observations.'
        )
    if new is None and offset is not None:
        raise ArgumentError("offset= is for new rows. Give the rows too, or use update().")
    reach = critical_value(level, model.df_dispersion)
    encoded = None if new is None else model.encode(new, offset)
    with_se = bool(se_fit or interval)
    columns: dict[Any, Floats] = {}
    if type == "terms" and meets(model, Indexed):
        shares = model.term_shares(encoded, with_se)
        for heading, multiple in _headings(se_fit, interval, reach):
            for term, (values, se) in shares.items():
                if se is not None:
                    values = se if heading == "se_fit" else values + multiple * se
                columns[(heading, term) if with_se else term] = values
    else:
        on_link = type == "link" or model.family.is_linear
        eta, se = model.link_scale(encoded, with_se)
        shift = model.frame.offset if encoded is None else encoded.offset
        eta = eta if shift is None else eta + shift
        columns["fit"], slope = (eta, 1.0) if on_link else _means(model, eta)
        if se is not None and se_fit:
            columns["se_fit"] = se * np.abs(slope)
        if se is not None and interval:
            if interval == "prediction":
                rows = model.frame.rows if encoded is None else encoded.complete
                precision = _new_weights(model.frame, env, weights, new, rows)
                se = np.sqrt(se**2 + model.dispersion / precision)
            ends = [eta - reach * se, eta + reach * se]
            columns["lwr"], columns["upr"] = ends if on_link else _mean_ends(model, eta, ends)
    result = columns if with_se or type == "terms" else columns["fit"]
    if encoded is None:
        return model.frame.by_row(result, "fit")
    return labelled(result, encoded.index, encoded.complete, "fit")


def _headings(se_fit: bool, interval: str | None, reach: float) -> list[tuple[str, float]]:
    ends = [("lwr", -reach), ("upr", reach)] if interval else []
    errors = [("se_fit", 0.0)] if se_fit else []
    return [("fit", 0.0), *errors, *ends]


def _means(model: Linked, eta: Floats) -> tuple[Floats, Any]:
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


def _mean_ends(model: Linked, eta: Floats, ends: list[Floats]) -> tuple[Floats, Floats]:
    """Map an interval to the scale of the mean, stopping at a power link's pole or root."""
    link = model.family.link
    with np.errstate(all="ignore"):
        if not link.accepts(np.zeros(1)):
            ends = [np.where(end * eta > 0, end, np.copysign(0.0, eta)) for end in ends]
        a, b = map(link.inverse, ends)
    return np.minimum(a, b), np.maximum(a, b)


def _new_weights(
    frame: ModelFrame, env: Mapping[str, Any] | None, weights: PerRow, new: Any, rows: Ints | Bools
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
        data = frame.data if new is None else new
        given = model_frame("~1", data, weights=weights, env=env, needs_response=False)
        values = np.zeros(len(given.data))
        values[given.rows] = given.weights
    return np.where(values > 0, values, np.nan)[rows]
