"""The variance components of a mixed model, as a table and in lme4's layout."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.display.numbers import format_numbers
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.inference.intervals import limit_headings
from nbglm.models.mixed.model import MixedModel, warn_of_lost_limits

_ANY = np.array([-1.0, 1.0])


def group_names(model: MixedModel) -> list[str]:
    """Name each term's groups. As in lme4, a second term of Subject is Subject.1."""
    seen: Counter[str] = Counter()
    names = []
    for term in model.random:
        group = term.bar.group
        names.append(f"{group}.{seen[group]}" if seen[group] else group)
        seen[group] += 1
    return names


def correlations(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        return np.clip(covariance / np.outer(sd, sd), -1, 1)


def group_counts(model: MixedModel) -> dict[str, int]:
    return {term.bar.group: len(term.groups.levels) for term in model.random}


def icc_facts(model: MixedModel) -> list[Fact]:
    if math.isnan(model.icc):
        return []
    details = [] if model.family.is_linear else ["on the latent scale"]
    if any(term.design.terms for term in model.random):
        details.append("averaged over the rows")
    return [Fact("Intraclass correlation", model.icc, ", ".join(details), digits=3)]


def components_report(model: MixedModel, level: float | None, warnings: Sequence[str]) -> Report:
    """List each variance and covariance, as R's `as.data.frame(VarCorr(fit))` does."""
    rows: list[tuple[str, str, str, float, float]] = []
    limits: list[Floats] = []
    for number, (group, V) in enumerate(zip(group_names(model), model.covariances, strict=True)):
        names, k, start = model.random[number].design.names, len(V), len(limits)
        for i, j in [*zip(range(k), range(k), strict=True), *combinations(range(k), 2)]:
            spread = math.sqrt(V[i, i]) if i == j else correlations(V)[i, j]
            rows.append((group, names[i], "" if i == j else names[j], V[i, j], spread))
            if level is not None:
                # Where a variance may be zero, its correlations may be anything.
                is_open = i != j and 0 in (limits[start + i][0], limits[start + j][0])
                limits.append(_ANY if is_open else model.profile.spread(number, i, j, level))
    if model.family.is_linear:
        rows.append(("Residual", "", "", model.dispersion, math.sqrt(model.dispersion)))
        limits += [] if level is None else [model.profile.sigma(level)]
    groups, first, second, variances, spreads = map(list, zip(*rows, strict=True))
    columns = [
        Column("group", groups, "text", heading="Groups"),
        Column("var1", first, "text", heading="Effect"),
        Column("var2", second, "text", heading="With"),
        Column("var_cov", variances, heading="Variance or covariance"),
        Column("sd_cor", spreads, heading="SD or correlation"),
    ]
    notes = []
    if level is not None:
        warn_of_lost_limits(np.array(limits))
        ends = zip(
            ["conf_low", "conf_high"], np.transpose(limits), limit_headings(level), strict=True
        )
        columns += [Column(name, values, heading=heading) for name, values, heading in ends]
        notes.append("The limits are for the SD or correlation, from the profile likelihood (ML).")
    return Report(
        "Variance components",
        code=model.frame.formula,
        tables=[Table(columns)],
        facts=icc_facts(model),
        notes=notes,
        warnings=warnings,
    )


def _rows(model: MixedModel) -> tuple[list[str], list[str], Floats, Floats]:
    """Return for each effect its group, name, variance and correlations with those before it.

    A cell that has no correlation is infinite, since NaN is that of an effect with no variance.
    """
    names: list[str] = []
    groups, variances = [], []
    width = max(map(len, model.covariances)) - 1
    below: list[Floats] = []
    for group, term, V in zip(group_names(model), model.random, model.covariances, strict=True):
        groups += [group] + [""] * (len(V) - 1)
        names += term.design.names
        variances += V.diagonal().tolist()
        below += [np.r_[row[:i], [np.inf] * (width - i)] for i, row in enumerate(correlations(V))]
    if model.family.is_linear:
        groups.append("Residual")
        names.append("")
        variances.append(model.dispersion)
        below.append(np.full(width, np.inf))
    return groups, names, np.array(variances), np.array(below)


def random_table(model: MixedModel) -> Table:
    groups, names, variances, below = _rows(model)
    columns = [
        Column("Effect", names, "text"),
        Column("Variance", variances),
        Column("Std. Dev.", np.sqrt(variances)),
    ]
    for j, values in enumerate(np.where(np.isinf(below), np.nan, below).T):
        heading = "Correlation" if below.shape[1] == 1 else f"Corr. with effect {j + 1}"
        columns.append(Column(heading, values, decimals=2))
    return Table(columns, groups, caption="Random effects", stub="Groups", missing="")


def random_lines(model: MixedModel, with_variances: bool) -> list[str]:
    groups, names, variances, below = _rows(model)
    columns = [["Groups", *groups], ["Name", *names]]

    def add(heading: str, texts: list[str]) -> None:
        columns.append([heading, *(text.rjust(max(map(len, texts))) for text in texts)])

    if with_variances:
        add("Variance", format_numbers(variances, 4))
    add("Std.Dev.", format_numbers(np.sqrt(variances), 4))
    for j, values in enumerate(below.T):
        texts = ["" if np.isinf(v) else "NaN" if np.isnan(v) else f"{v:.2f}" for v in values]
        add("" if j else "Corr", texts)
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    sizes = "; ".join(f"{name}, {count}" for name, count in group_counts(model).items())
    lines = [f" {' '.join(row)}".rstrip() for row in zip(*padded, strict=True)]
    return ["Random effects:", *lines, f"Number of obs: {model.n}, groups:  {sizes}"]
