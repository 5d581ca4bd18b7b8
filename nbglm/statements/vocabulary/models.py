"""R's fitting functions, and ours that they stand for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from nbglm.errors import FormulaError
from nbglm.fit.functions import model_matrix
from nbglm.formula.bars import split_bars
from nbglm.formula.data import snapshot
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Call, Formula, Name, Node, names_in, walk
from nbglm.formula.terms import expand, update_formula
from nbglm.formula.values import Factor, is_logical
from nbglm.models.backfit.function import backfit
from nbglm.models.gam.function import gam
from nbglm.models.glm import glm
from nbglm.models.lm import lm
from nbglm.models.mixed.function import glmer, lmer
from nbglm.models.multinom import multinom
from nbglm.models.polr import polr
from nbglm.models.rlm import rlm
from nbglm.models.scatter.loess import loess
from nbglm.models.zeros.function import hurdle, zeroinfl
from nbglm.statements.formulas import Variables, as_formula, with_variables
from nbglm.statements.parser import parse_statement
from nbglm.statements.table import VOCABULARY, Given, as_typed, define
from nbglm.statements.values import Array, Rich, as_array, data_of, kind_of, to_r
from nbglm.statements.vocabulary.arguments import (
    COUNTS,
    SCORING,
    SHARED,
    Reader,
    always,
    bare,
    flag,
    number,
    numbers,
    one_of,
    only,
    read_contrasts,
)
from nbglm.statements.vocabulary.dispersion import glm_as_in_r
from nbglm.statements.vocabulary.strata import by_stratum, error_terms

# The call that made a fit, with every argument named. R's update() runs it again.
ORIGINS: WeakKeyDictionary[Any, Call] = WeakKeyDictionary()


@dataclass(frozen=True)
class Model:
    """Our function, R's parameters in their order, and how to read those that are not shared."""

    function: Callable[..., Any]
    parameters: str
    readers: dict[str, Reader]


def _gam(formula: str, data: Any, *, package: str, **options: Any) -> Any:
    calls = {part.function for part in walk(parse_formula(formula)) if isinstance(part, Call)}
    return (backfit if package == "gam" or "lo" in calls else gam)(formula, data, **options)


_LM = "formula data subset weights na.action method model x y qr singular.ok contrasts offset"
MODELS = {
    "lm": Model(lm, _LM, {}),
    "aov": Model(lm, "formula data projections qr contrasts subset weights na.action offset", {}),
    "glm": Model(
        glm_as_in_r,
        "formula family data weights subset na.action start etastart mustart offset control "
        "model method x y contrasts epsilon maxit trace singular.ok",
        SCORING | {"method": only("glm.fit")},
    ),
    "glm.nb": Model(
        partial(glm, family="negative_binomial"),
        "formula data weights subset na.action start etastart mustart control model x y "
        "contrasts link maxit trace init.theta",
        SCORING | {"link": bare("link"), "init.theta": always},
    ),
    "rlm": Model(
        rlm,
        "formula data weights subset na.action method psi maxit contrasts",
        {"psi": bare("psi", "psi."), "method": only("M"), "maxit": always},
    ),
    "multinom": Model(
        multinom,
        "formula data weights subset na.action contrasts Hess model trace maxit",
        {"maxit": always},
    ),
    "polr": Model(
        polr,
        "formula data weights start subset na.action contrasts Hess model method",
        {"method": one_of("link", "logistic probit cloglog loglog cauchit", logistic="logit")},
    ),
    "zeroinfl": Model(
        zeroinfl, "formula data subset na.action weights offset dist link model x y", COUNTS
    ),
    "hurdle": Model(
        hurdle,
        "formula data subset na.action weights offset dist zero.dist link model x y",
        COUNTS | {"zero.dist": only("binomial")},
    ),
    "lmer": Model(
        lmer,
        "formula data REML control subset weights na.action offset contrasts",
        {"REML": flag("method", "REML", "ML"), "control": always},
    ),
    "glmer": Model(
        glmer,
        "formula data family control nAGQ subset weights na.action offset contrasts",
        {"nAGQ": number("n_agq"), "control": always},
    ),
    "gam": Model(
        _gam,
        "formula family data weights subset na.action offset method scale select sp gamma discrete",
        {
            "method": one_of("method", "GCV.Cp REML ML"),
            "scale": number("scale"),
            "select": flag("select"),
            "sp": numbers("sp"),
            "gamma": number("gamma"),
        },
    ),
    "loess": Model(
        loess,
        "formula data weights subset na.action model span enp.target degree normalize family "
        "surface control",
        {
            "span": number("span"),
            "control": lambda call, name: {"surface": call[name]["surface"]},
            "enp.target": number("enp_target"),
            "degree": number("degree"),
            "normalize": flag("normalize"),
            "family": one_of("family", "gaussian symmetric"),
            "surface": one_of("surface", "interpolate direct"),
        },
    ),
}


def read_model(
    call: Given, readers: dict[str, Reader], formula: str = "formula"
) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    """The formula, the data and the other arguments of one of our functions."""
    variables = Variables(call.cell, call.frame("data") if "data" in call else None)
    tree = as_formula(call[formula])
    if variables.data is None and "." in names_in(tree):
        raise FormulaError('a "." stands for the columns of the data. Give data = d.')
    text = variables.text(tree)
    options: dict[str, Any] = {}
    for name in list(call.nodes):
        if name in ("weights", "offset"):
            options[name] = variables.text(call.source(name))
        elif name == "subset":
            options[name] = _subset(call, variables)
        elif reader := (SHARED | readers).get(name):
            options |= reader(call, name)
    call.check_all_read()
    data, env = variables.arguments()
    if call.cell.settings.contrasts != ("treatment", "poly") and call.name != "loess":
        own = options.get("contrasts", {})
        options["contrasts"] = _usual_contrasts(call, text, data, env) | own
    return text, data, (options | {"env": env} if env else options)


def _subset(call: Given, variables: Variables) -> str:
    with call.cell.inside(variables.mask):
        chosen = call.array("subset")
    if is_logical(chosen.data):
        return variables.text(call.source("subset"))
    return f"c({variables.keep('.subset', Array(chosen.numbers))})"


def _fit(model: Model, call: Given) -> Any:
    if call.name == "aov" and error_terms(as_formula(call["formula"])):
        return by_stratum(call)
    formula, data, options = read_model(call, model.readers)
    function, settings = model.function, call.cell.settings
    if call.name == "gam":
        loaded = [name for name in settings.packages if name in ("mgcv", "gam")]
        function = partial(function, package=call.call.package or "".join(loaded[-1:]))
    if "theta" in options and call.name != "glm":
        raise FormulaError(
            f"negative.binomial(θ) is for glm(). In Python, {call.name} takes theta=."
        )
    fit = function(formula, data, **options)
    nodes = {name: as_typed(node) for name, node in call.nodes.items()}
    ORIGINS[fit] = replace(call.call, arguments=tuple(nodes.values()), keywords=tuple(nodes))
    return fit


def _usual_contrasts(call: Given, formula: str, data: Any, env: Any) -> dict[str, str]:
    """The coding that options(contrasts = ) asks for, of each factor that has none of its own."""
    if call.name in ("zeroinfl", "hurdle", "gam"):
        raise FormulaError(f"options(contrasts) does not reach {call.name}(). Set it back first.")
    terms = split_bars(expand(formula, list(data)), True)[0]
    evaluator, usual = Evaluator(snapshot(data), env), call.cell.settings.contrasts
    values = {x.label: evaluator.variable(x) for term in terms.terms for x in term.variables}
    return {
        label: usual[getattr(x, "ordered", False)]
        for label, x in values.items()
        if is_logical(x) or (isinstance(x, Factor) and x.contrast is None)
    }


for _name, _model in MODELS.items():
    define(_name, _model.parameters)(partial(_fit, _model))


def is_aov(fit: Any) -> bool:
    return fit in ORIGINS and ORIGINS[fit].function == "aov"


def remember(fit: Any, like: Any) -> Any:
    """Give a fit the origin of another, with its own formula."""
    if origin := ORIGINS.get(like):
        ORIGINS[fit] = _changed(origin, {"formula": _as_typed(fit.formula)})
    return fit


def _as_typed(formula: str) -> Node:
    """A formula with d$x and the like, which were fitted as variables, as expressions again."""
    from_text = parse_statement(formula)
    for name in names_in(from_text):
        if any(mark in name for mark in "$[(") and " (" not in name:
            formula = formula.replace(Name(name).label, name)
    return parse_statement(formula)


def _changed(origin: Call, changes: dict[str, Node]) -> Call:
    nodes = dict(zip(origin.keywords, origin.arguments, strict=True)) | changes
    return replace(origin, arguments=tuple(nodes.values()), keywords=tuple(nodes))


@define("update", "object formula. ...", of="fit")
def _update(call: Given) -> Any:
    fit = call.first
    formula = as_formula(call["formula."]) if "formula." in call else None
    # NULL, which takes an argument away, is not among the dots.
    typed = zip(call.call.keywords, call.call.arguments, strict=True)
    changes = {key: node for key, node in typed if node.label == "NULL"} | dict(call.dots())
    if fit not in ORIGINS:
        if changes.keys() - {"data"}:
            raise FormulaError(
                "a fit that no R call made can change only its formula and data here. In "
                "Python, use fit.update()."
            )
        fit = fit.update(data=call.cell.run(changes["data"])) if changes else fit
        fit, texts = with_variables(call.cell, fit, [formula] if formula else [])
        return fit.update(*texts)
    origin = ORIGINS[fit]
    parameters = VOCABULARY[origin.function][0].parameters
    for key in list(changes):
        found = [name for name in parameters if name.startswith(key)]
        if key not in parameters and len(found) == 1:
            changes[found[0]] = changes.pop(key)
    if formula is not None:
        if kind_of(fit) == "zeros" and not _has_two_parts(formula):
            raise FormulaError(
                "R changes a formula of two parts in surprising ways. Write the new one in full."
            )
        text = Variables(call.cell, data_of(fit)).text(formula)
        changes["formula"] = _as_typed(
            text if kind_of(fit) == "zeros" else update_formula(fit.formula, text)
        )
    elif (
        isinstance(old := origin.arguments[origin.keywords.index("formula")], Name)
        and call.cell.find(old.name) is None
    ):
        changes["formula"] = _as_typed(fit.formula)
    return call.cell.run(_changed(origin, changes))


def _has_two_parts(formula: Formula) -> bool:
    return formula.left is not None and "." not in names_in(formula)


@define("update", "old new", of="formula")
def _update_formula(call: Given) -> Node:
    return parse_formula(update_formula(call["old"].label, as_formula(call["new"]).label))


@define("formula as.formula", "x")
def _formula(call: Given) -> Node:
    return _as_typed(call["x"].formula) if hasattr(call["x"], "_model") else as_formula(call["x"])


@define("all.vars", "expr", of="formula")
def _variables(call: Given) -> list[str]:
    return list(dict.fromkeys(names_in(call.first)))


@define("reformulate", "termlabels response")
def _reformulate(call: Given) -> Node:
    text = f"{call.word('response', '')} ~ {' + '.join(call.array('termlabels').strings)}"
    return as_formula(to_r(text))


@define("model.matrix", "object data contrasts.arg", of="formula")
def _model_matrix(call: Given) -> Array:
    formula, data, options = read_model(call, {"contrasts.arg": read_contrasts}, "object")
    return as_array(to_r(model_matrix(formula, data, **options)))


@define("terms", "x", of="fit formula")
def _terms(call: Given) -> Rich:
    formula = call.cell.apply("formula", call.first)
    return Rich(formula, formula, "terms", expand(formula.label, []).labels)


@define("attr", "x which", of="terms")
def _term_labels(call: Given) -> Any:
    call.only("which", "term.labels")
    return list(call.first.subject)
