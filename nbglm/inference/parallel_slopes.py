"""Brant's (1990) test that an ordinal model's slopes are the same at every threshold.

A binary model is fitted to Y ≤ k at each threshold. Their estimates have a joint covariance
because the splits are nested: for j ≤ k, cov([Y ≤ j], [Y ≤ k]) = Fⱼ(1 − Fₖ).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from nbglm.contract import Estimated
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import chi_square_p
from nbglm.core.likelihood import ordinal
from nbglm.core.likelihood.objective import orthonormal
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import anova_table
from nbglm.errors import DataError


def brant_test(model: Estimated, link: str, warnings: Sequence[str]) -> Result:
    """`model` has a coefficient for each column but the intercept, and then its thresholds."""
    width = model.frame.X.shape[1] - 1
    kept = np.flatnonzero(~model.aliased[:width])
    if not kept.size or len(model.names) - width < 2:
        raise DataError(
            "The test compares slopes between thresholds, so it needs a predictor and at least "
            "three categories."
        )
    slopes, covariance = _separate_slopes(model, link)
    differences = np.diff(np.eye(len(slopes)), axis=0)

    def test(columns: Ints) -> tuple[float, int]:
        L = np.kron(differences, np.eye(width)[np.intersect1d(columns, kept)])
        gaps, V = L @ slopes.ravel(), L @ covariance @ L.T
        return (float(gaps @ np.linalg.solve(V, gaps)) if _is_positive(V) else np.nan), len(L)

    tests = {"Omnibus": kept, **model.term_columns}
    frame = pd.DataFrame(map(test, tests.values()), list(tests), ["Chisq", "Df"])
    frame["Pr(>Chisq)"] = chi_square_p(frame["Chisq"].to_numpy(), frame["Df"].to_numpy())
    notes = ["A small p-value says that the slopes differ between thresholds."]
    if (frame["Chisq"].isna() & (frame["Df"] > 0)).any():
        notes.append("A blank row has no test, as the separate fits cross too far for one.")
    return Result(
        Report(
            "Test of proportional odds" if link == "logit" else "Test of equal slopes",
            subtitle="Brant's Wald tests",
            code=model.frame.formula,
            tables=[anova_table(frame)],
            notes=notes,
            warnings=warnings,
        )
    )


def _is_positive(V: Floats) -> bool:
    scale = np.sqrt(np.abs(V.diagonal()))
    return bool(len(V) and np.linalg.eigvalsh(V / np.outer(scale, scale))[0] > 0)


def _separate_slopes(model: Estimated, link: str) -> tuple[Floats, Floats]:
    """Return a row of slopes for each threshold, and the covariance of those rows end to end."""
    cases = model.response.y * model.response.weights[:, None]
    rows, codes = np.nonzero(cases)
    frame, w = model.frame.with_rows(rows), cases[rows, codes]
    X, shift = frame.X, 0.0 if frame.offset is None else frame.offset
    root, slopes, tails = orthonormal(X, w).root, [], []
    for k, name in enumerate(model.names[X.shape[1] - 1 :]):
        objective = ordinal.objective(link, X, frame.offset, 1 * (codes > k), w)
        found = objective.maximum()
        if found.flat.size or not found.converged:
            raise DataError(
                f"The test fits each threshold by itself, and at {name} the data are separated. "
                "Merge rare categories or levels, or compare the fit with multinom by AIC."
            )
        estimates = objective.to_parameters @ found.point.at
        slopes.append(estimates[:-1])
        below, above, density, _ = ordinal.DISTRIBUTIONS[link](
            -(X @ np.append(-estimates[-1], estimates[:-1]) + shift)
        )
        tails.append((below, above, density / np.maximum(below * above, 1e-300)))
    blocks = np.empty((len(tails), len(tails), root.shape[1], root.shape[1]))
    for j, k in combinations_with_replacement(range(len(tails)), 2):
        shared = w * tails[j][2] * tails[j][0] * tails[k][2] * tails[k][1]
        blocks[j, k] = blocks[k, j] = root.T @ X.gram(shared) @ root
    breads = np.array([root[1:] @ np.linalg.inv(blocks[k, k]) for k in range(len(tails))])
    covariance = (breads[:, None] @ blocks @ breads.transpose(0, 2, 1)).transpose(0, 2, 1, 3)
    return np.array(slopes), covariance.reshape(np.size(slopes), -1)
