"""Panels on what the fit leans on: single rows, and predictors that repeat one another."""

from __future__ import annotations

import math

import numpy as np

from nbglm.contract import Estimated, Linear, Linked, Parametric, meets
from nbglm.core import observations
from nbglm.core.arrays import Floats
from nbglm.core.distributions import two_sided_p
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response
from nbglm.diagnostics import influence
from nbglm.diagnostics.charts import named_rows
from nbglm.diagnostics.check.distribution import upper_p
from nbglm.diagnostics.check.evidence import Evidence, as_counted, leverages
from nbglm.diagnostics.check.finding import ALPHA, Finding
from nbglm.diagnostics.collinearity import inflation_factors
from nbglm.diagnostics.counting import sizes_and_repeats
from nbglm.display.chart import Axis, Chart, Layer, Points, Rule, Segments
from nbglm.formula.wording import in_words

_LARGE_COOK = 1.0
_LARGE_VIF = 10.0
_MOST_TERMS = 12


def _outlying(evidence: Evidence, model: Linked) -> tuple[Floats, Floats]:
    """Return a standardized residual for each of the model's rows, and its p-value."""
    family, (sizes, repeats) = model.family, sizes_and_repeats(model)
    y, mu, free = model.response.y, model.mu, 1 - leverages(model) / np.maximum(repeats, 1)
    free = np.where((free > 1e-8) & (repeats > 0), free, np.nan)
    if meets(model, Linear) and family.is_linear:
        d = model.residuals("pearson")
    else:
        d = observations.deviance_residuals(family, Response(y, sizes), mu)
    r, df = d / np.sqrt(free), model.df_residual - 1
    if evidence.is_robust or not (math.isfinite(model.df_dispersion) or evidence.is_normal):
        r = r / math.sqrt(model.dispersion)
        df = df if evidence.is_robust else math.inf
    elif family.fixed_dispersion is not None:
        df = math.inf
    elif evidence.is_mixed:
        r = r / math.sqrt(model.dispersion)
    else:  # the scale comes from the other rows
        others = np.maximum(d @ d - r**2, 1e-12 * (d @ d)) / max(df, 1)
        r = r / np.sqrt(others if family.has_likelihood else np.maximum(others, model.dispersion))
    p, far = np.where(np.isnan(r), np.nan, 1.0), np.flatnonzero(np.abs(r) > 2.5)
    if family.is_discrete and evidence.has_distribution:
        below, upto = family.cdf(*as_counted(family, y[far], mu[far], sizes[far]), 1.0)
        p[far] = 2 * np.minimum(upto, 1 - below)
    else:
        p[far] = two_sided_p(r[far], df)
    return r, np.minimum(p * evidence.total, 1)


def _outlying_by_simulation(evidence: Evidence) -> tuple[Floats, Floats]:
    """Refer each sampled row to the largest residual of each simulation."""
    r, p = np.full((2, len(evidence.model.mu)), np.nan)
    largest = np.abs((evidence.draws - evidence.mu) / evidence.sd).max(axis=1)
    r[evidence.rows], p[evidence.rows] = evidence.pearson, 1.0
    for row in np.flatnonzero(np.abs(r) > largest.min()):
        p[row] = upper_p(abs(r[row]), largest)
    return r, p


def unusual_rows(evidence: Evidence) -> Finding | None:
    """Find outliers among all the rows, by Bonferroni's bound, and rows that sway the fit."""
    model = evidence.model
    if meets(model, Linked):
        (r, p), x, axis = _outlying(evidence, model), leverages(model), "Leverage"
    else:
        (r, p), x, axis = _outlying_by_simulation(evidence), model.mu, "Fitted value"
    if np.isnan(r).all():
        return None
    cook = np.zeros_like(r)
    if meets(model, Linear):  # for one observation, where a row stands for many
        repeats = np.maximum(sizes_and_repeats(model)[1], 1)
        cook = np.nan_to_num(influence.cooks_distance(model))
        cook = cook * ((1 - x) / (repeats - np.minimum(x, 1 - 1e-12))) ** 2
    outliers, top = np.flatnonzero(p <= ALPHA), int(np.argmax(cook))
    outliers = outliers[np.argsort(-np.abs(r[outliers]))]
    # With few rows to each coefficient, some distance passes 1 by chance alone.
    # A smooth's outermost rows always have high leverage.
    is_remote = x[top] > 3 * x.mean() and meets(model, Parametric)
    sways = cook[top] > _LARGE_COOK and (abs(r[top]) > 3 or is_remote)
    top_label = model.frame.index[top]
    flagged, is_one = bool(outliers.size or sways), len(outliers) == 1
    if outliers.size:
        rows = in_words([str(label) for label in model.frame.index[outliers]], 4)
        sentence = f"Row {rows} lies" if is_one else f"Rows {rows} lie"
        sentence += " too far out for chance"
        if evidence.is_robust:
            sentence, flagged = f"{sentence}, and the robust fit limits the harm.", False
        elif len(outliers) > 3:
            sentence += "; so many point to the wrong distribution, more than to bad data."
        else:
            sentence += f"; check the data, and compare a fit without {'it' if is_one else 'them'}."
    elif sways:
        sentence = f"Row {top_label} sways the fit (Cook's distance {cook[top]:.3g}); "
        sentence += "check the data, and compare a fit without it."
    elif cook.any():
        sentence = "No row is a clear outlier or sways the fit; the largest Cook's distance is "
        sentence += f"{cook[top]:.2g}, at row {top_label}."
    else:
        sentence = f"No row lies further out than chance allows among {evidence.total:,}."
    marked = np.union1d(outliers, [top] if sways else []).astype(np.intp)
    extremity = np.abs(r) if outliers.size or not cook.any() else cook
    if marked.size:
        extremity = np.where(np.isin(np.arange(len(r)), marked), extremity, 0)
    x = np.where(np.isnan(r), np.nan, x)
    layers: list[Layer] = [
        Rule(y=[0.0]),
        Points(x, r, size=0.8),
        Points(x[marked], r[marked], color="alert", shape="diamond"),
        named_rows(model, x, r, extremity),
    ]
    limits = (0, 1.08 * float(np.nanmax(x)) or 1)
    chart = Chart(layers, x=Axis(axis, limits=limits), y="Standardized residual")
    p_value = math.nan if sways and not outliers.size else float(np.nanmin(p))
    return Finding("Unusual rows", sentence, chart, flagged, p_value)


def _inflation(model: Estimated) -> tuple[list[str], Floats, list[str]] | None:
    """Return the most inflated variables, their factors for each df, and any that are aliased.

    Interactions are left out and a variable's terms go together, since centring alters those.
    """
    frame = model.frame
    groups: dict[tuple[str, ...], list[int]] = {}
    for number, term in enumerate(frame.design.terms, start=1):
        if len(term.variables) == 1 and (frame.design.assign == number).any():
            key = tuple(frame.columns_in(term.variables)) or (term.label,)
            groups.setdefault(key, []).append(number)
    if len(groups) < 2:
        return None
    names = [
        frame.design.terms[terms[0] - 1].label if len(terms) == 1 else ", ".join(key)
        for key, terms in groups.items()
    ]
    columns = np.flatnonzero(np.isin(frame.design.assign, np.concatenate(list(groups.values()))))
    X = model.problem.X if meets(model, Parametric) else frame.X
    weights = model.estimate.weights if meets(model, Linear) else model.response.weights
    ones = Matrix(len(weights), [np.ones(len(weights))])
    first = X.take_columns([0]) if frame.design.intercept else ones
    solution = least_squares(first.beside(X.take_columns(columns)), 0 * weights, weights)
    kept = solution.kept[solution.kept > 0]
    members = [np.isin(frame.design.assign[columns[kept - 1]], terms) for terms in groups.values()]
    factors = inflation_factors(solution.root[kept], members)
    factors = factors ** (1 / np.maximum(np.sum(members, axis=1), 1))
    lost = np.isin(frame.design.assign, frame.design.assign[np.delete(columns, kept - 1)])
    aliased = [
        name
        for name, terms in zip(names, groups.values(), strict=True)
        if frame.design.intercept and np.isin(frame.design.assign[lost], terms).any()
    ]
    order = [k for k in np.argsort(-factors, kind="stable") if members[k].any()][:_MOST_TERMS]
    return ([names[k] for k in order], factors[order], aliased) if order else None


def collinearity(evidence: Evidence) -> Finding | None:
    """Say how far the overlap between predictors widens their intervals."""
    model = evidence.model
    if not meets(model, Estimated) or (found := _inflation(model)) is None:
        return None
    shown, factors, aliased = found
    high = [name for name, factor in zip(shown, factors, strict=True) if factor > _LARGE_VIF]
    widening = math.sqrt(factors[0])
    if aliased:
        sentence = f"The other terms already settle {in_words(aliased, 3)}; drop what is redundant."
    elif high:
        sentence = f"Overlap widens the intervals of {in_words(high, 3)} up to {widening:,.1f}-fold"
        sentence += ", the root of the inflation; drop or combine terms, unless you only predict."
    elif widening < 1.05:
        sentence = "The predictors hardly overlap, so each is estimated about as well as if alone."
    else:
        sentence = f"Overlap between predictors widens no interval more than {widening:.2f}-fold, "
        sentence += f"the square root of the largest inflation ({factors[0]:.2f}, for {shown[0]})."
    y, is_high = np.arange(len(shown), dtype=float), factors > _LARGE_VIF
    layers: list[Layer] = [
        Rule(x=[_LARGE_VIF]),
        Segments(np.ones_like(y), y, factors, y, color="data", width=0.6),
        Points(factors[~is_high], y[~is_high], color="fit"),
        Points(factors[is_high], y[is_high], color="alert", shape="diamond"),
    ]
    ticks = [name if len(name) <= 18 else name[:17] + "…" for name in shown]
    limits = (0.9, 1.5 * max(factors[0], _LARGE_VIF))
    x_axis = Axis("Variance inflation, for each df", log=True, limits=limits)
    chart = Chart(layers, x=x_axis, y=Axis(ticks=ticks, reverse=True))
    return Finding("Collinearity", sentence, chart, bool(aliased or high))
