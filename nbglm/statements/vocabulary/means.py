"""Means by group: emmeans', and those of an analysis of variance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from nbglm.effects.multiplicity import tukey_critical, tukey_p
from nbglm.errors import DataError, FormulaError
from nbglm.formula.syntax import Formula, Name
from nbglm.formula.values import Factor
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Rich,
    as_column,
    check_size,
    kind_of,
    matrix,
    record,
    vector,
)
from nbglm.statements.vocabulary.tables import cells_of
from nbglm.statements.vocabulary.vectors import items_of


def _estimates(result: Any, kind: str, estimate: str) -> Rich:
    """Means or contrasts, of whose columns those that emmeans always has can be picked by name."""
    frame = result.to_frame()
    items = {estimate: frame["estimate"], "SE": frame["std_error"], "df": frame["df"]}
    items |= {"p.value": frame["p_value"]} if kind == "contrasts" else {}
    return Rich(
        result, record({name: column.to_numpy() for name, column in items.items()}), kind, result
    )


@define("emmeans lsmeans", "object specs by at type level adjust lmer.df", of="lm glm lmer glmer")
@define("emtrends", "object specs var by at level adjust", of="lm glm lmer glmer")
def _marginal_means(call: Given) -> Any:
    specs = call["specs"]
    text = specs.right.label if isinstance(specs, Formula) else " * ".join(specs.strings)
    text += f" | {' * '.join(call.array('by').strings)}" if "by" in call else ""
    if kind_of(call.first) == "lmer" and not call.choice("lmer.df", "satterthwaite", None):
        raise FormulaError(
            'emmeans would use Kenward and Roger\'s df. Give lmer.df = "satterthwaite".'
        )
    means = call.first.marginal_means(
        f"~ {text}",
        type=call.choice("type", "link response"),
        at={key: list(as_column(x)) for key, x in items_of(call["at"])} if "at" in call else None,
        trend=call.word("var"),
        level=call.number("level", 0.95),
    )
    result = _estimates(
        means, "emmeans", f"{call.word('var')}.trend" if "var" in call else "emmean"
    )
    if not isinstance(specs, Formula) or specs.left is None:
        return result
    if specs.left not in (Name("pairwise"), Name("revpairwise")):
        raise FormulaError("the left of this formula is pairwise or revpairwise here.")
    pairs = means.pairs(_adjustment(call), reverse=specs.left == Name("revpairwise"))
    return record(
        {"emmeans": result, "contrasts": _estimates(pairs, "contrasts", "estimate")}, ordered=True
    )


def _adjustment(call: Given) -> Any:
    return call.choice("adjust", "tukey bonferroni holm sidak scheffe none")


@define("pairs", "x reverse adjust", of="emmeans")
@define("contrast", "object method adjust", of="emmeans")
def _pairs(call: Given) -> Rich:
    if call.name == "contrast":
        call.node("method")
    reverse = call.flag("reverse") or call.choice("method", "pairwise revpairwise") != "pairwise"
    return _estimates(
        call.first.subject.pairs(_adjustment(call), reverse=reverse), "contrasts", "estimate"
    )


@define("summary confint", "object infer", of="emmeans contrasts")
def _as_it_is(call: Given) -> Any:
    call.skip("infer")  # our table has the limits, and for contrasts the tests
    return call.first


def _cell_names(counts: Array) -> Any:
    return pd.MultiIndex.from_product(counts.names[::-1]).map(lambda x: ":".join(x[::-1]))


def _tables(call: Given, which: str, kind: str) -> Iterator[tuple[str, Array, Array]]:
    """Each chosen term's table of "effects" or "means", and the counts of its cells.

    A term's effect is what it adds to the fitted values of the terms before it, averaged in each
    cell. Its means are the grand mean, with its effect and those of the terms inside it.
    """
    fit, frame = call.first, call.first._model.frame
    if frame.weights is not None or frame.offset is not None or not frame.design.intercept:
        raise DataError(f"{call.name}() takes a fit with an intercept and no weights or offset.")
    kept, y = fit.coef.notna().to_numpy(), fit._model.response.y
    Q = np.linalg.qr(frame.X.to_array()[:, kept])[0]
    shares, owners, terms = Q * (y @ Q), frame.design.assign[kept], frame.design.terms
    names = call.words(which, fit.terms)
    for term in (frame.terms.terms[frame.terms.find(name)] for name in names):
        groups = [(node.label, Array(frame.variables[node.label])) for node in term.variables]
        if not all(isinstance(x.data, Factor) for _, x in groups):
            raise DataError(f'{term.label} is not made of factors. Name the terms in "{which}".')
        cells, counts = cells_of(groups)
        inside = [0, *(i + 1 for i, each in enumerate(terms) if set(each.key) <= set(term.key))]
        part = shares[:, np.isin(owners, inside if kind == "means" else terms.index(term) + 1)]
        means = np.bincount(cells, part.sum(axis=1), len(counts)) / counts.data
        yield term.label, replace(counts, data=means), counts


@define("model.tables", "x type se cterms", of="lm")
def _model_tables(call: Given) -> Any:
    kind = call.choice("type", "effects means")
    found = list(_tables(call, "cterms", kind))
    tables = {"Grand mean": call.first._model.response.y.mean()} if kind == "means" else {}
    items = {"tables": record(tables | {name: x for name, x, _ in found}, ordered=True)}
    if call.flag("se"):  # of an effect, or of the difference between two means
        if any(np.ptp(n.data) for _, _, n in found):
            raise DataError("se = TRUE needs a balanced design. Use emmeans().")
        variance = call.first.dispersion * (2 if kind == "means" else 1)
        errors = {name: np.sqrt(variance / n.data[0]) for name, _, n in found}
        items["se"] = record(errors) if kind == "means" else pd.Series(errors)
    return record(items)


@define("TukeyHSD", "x which ordered conf.level", of="lm")
def _tukey(call: Given) -> Any:
    fit, level, tables = call.first, call.number("conf.level", 0.95), {}
    for name, means, counts in _tables(call, "which", "means"):
        labels = _cell_names(counts)
        order = np.argsort(means.data) if call.flag("ordered") else np.arange(len(means))
        check_size([len(means), len(means)])
        a, b = np.array(list(combinations(order, 2))).T
        gap, k, df = means.data[b] - means.data[a], len(means), fit.df_residual
        error = np.sqrt(fit.dispersion * (1 / counts.data[a] + 1 / counts.data[b]))
        reach = tukey_critical(level, k, df) * error
        p = [tukey_p(abs(t), k, df) if t == t else np.nan for t in gap / error]
        values = np.column_stack([gap, gap - reach, gap + reach, p])
        tables[name] = matrix(values, labels[b] + "-" + labels[a], ["diff", "lwr", "upr", "p adj"])
    return record(tables, ordered=True)


@define("dummy.coef", "object", of="lm glm")
def _for_each_level(call: Given) -> Any:
    fit, frame = call.first, call.first._model.frame
    beta, X, assign = fit.coef.fillna(0).to_numpy(), frame.X.to_array(), frame.design.assign
    items = {"(Intercept)": fit.coef.iloc[:1]} if frame.design.intercept else {}
    for i, term in enumerate(frame.design.terms):
        groups = [(node.label, Array(frame.variables[node.label])) for node in term.variables]
        own = assign == i + 1
        if own.sum() == 1 and not any(isinstance(x.data, Factor) for _, x in groups):
            items[term.label] = vector(beta[own], [term.label])
            continue
        if not all(isinstance(x.data, Factor) for _, x in groups):
            raise DataError(f"dummy.coef() takes terms of factors or of numbers, not {term.label}.")
        cells, counts = cells_of(groups)
        values = np.bincount(cells, X[:, own] @ beta[own], len(counts)) / counts.data
        items[term.label] = vector(values, _cell_names(counts))
    return record(items, ordered=True)
