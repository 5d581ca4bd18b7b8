"""How the arguments of R's fitting functions, families among them, become ours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from nbglm.errors import FormulaError
from nbglm.formula.response import read_family
from nbglm.formula.syntax import Call, Name
from nbglm.formula.values import Factor
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Record, record
from nbglm.statements.vocabulary.vectors import items_of

Reader = Callable[[Given, str], dict[str, Any]]
_FAMILIES = "gaussian binomial poisson Gamma inverse.gaussian quasibinomial quasipoisson"


def _word(call: Given, name: str) -> str:
    """A word that may be typed bare, as in link = probit, or be held in a variable."""
    node = call.source(name)
    if isinstance(node, Name):
        is_held = isinstance(getattr(call.cell.find(node.name), "data", None), Factor)
        return str(call.word(name)) if is_held else node.name
    is_formula = node.label in ("1/mu^2", "mu^2", "mu^3", "mu * (1 - mu)")
    return node.label if is_formula else str(call.word(name))


@define(_FAMILIES + " nb", "link")
@define("quasi", "link variance")
@define("negative.binomial", "theta link")
def _family(call: Given) -> Record:
    options: dict[str, Any] = {name: _word(call, name) for name in call.nodes if name != "theta"}
    if "variance" in options:
        options["variance"] = options["variance"].replace(" * ", "").replace(" ", "")
    if call.name == "negative.binomial":
        call.node("theta")
        options["theta"] = call.number("theta")
    name = "negative_binomial" if call.name in ("nb", "negative.binomial") else call.name
    return record({"family": name, "link": read_family(name, **options).link.name} | options)


def _read_family(call: Given, name: str) -> dict[str, Any]:
    node = call.source(name)
    if isinstance(node, Name) and node.name in (*_FAMILIES.split(), "quasi", "nb"):
        value = call.cell.apply(node.name)
    elif not isinstance(value := call[name], Record):
        return {"family": call.choice(name, f"{_FAMILIES} quasi")}
    options = {key: value[key] for key in value.names}
    if options.get("link") == read_family(**options).default_link:
        del options["link"]  # so that it does not outlast a change of family in Python
    return options


@define("$linkinv $linkfun $mu.eta $variance", "family x")
def _of_family(call: Given) -> Array:
    family = read_family(**_read_family(call, "family"))
    functions: dict[str, Any] = {"$linkinv": family.link.inverse, "$linkfun": family.link}
    functions["$mu.eta"] = lambda eta: family.link.mean_and_slope(eta)[1]
    return call.array("x").holding(functions.get(call.name, family.variance)(call.numbers("x")))


def number(ours: str) -> Reader:
    return lambda call, name: {ours: call.number(name)}


def flag(ours: str, yes: Any = True, no: Any = False) -> Reader:
    return lambda call, name: {ours: yes if call.flag(name) else no}


def numbers(ours: str) -> Reader:
    return lambda call, name: {ours: call.numbers(name).ravel()}


def one_of(ours: str, words: str, **renamed: str) -> Reader:
    def read(call: Given, name: str) -> dict[str, Any]:
        word = call.choice(name, words)
        return {ours: renamed.get(word, word)}

    return read


def bare(ours: str, prefix: str = "") -> Reader:
    return lambda call, name: {ours: _word(call, name).removeprefix(prefix)}


def only(value: Any) -> Reader:
    def read(call: Given, name: str) -> dict[str, Any]:
        call.only(name, value)
        return {}

    return read


def always(call: Given, name: str) -> dict[str, Any]:
    """For what a fit here always has: its Hessian, its matrix, its path, and enough steps."""
    call.get(name)
    return {}


def read_contrasts(call: Given, name: str) -> dict[str, Any]:
    node = call.source(name)
    if isinstance(node, Call) and node.function == "list":
        given = [
            (key, x if isinstance(x, Name) and x.name.startswith("contr.") else call.cell.run(x))
            for key, x in zip(node.keywords, node.arguments, strict=True)
        ]
    else:
        given = items_of(call[name])
    return {"contrasts": {key: _contrast(value) for key, value in given}}


def _contrast(value: Any) -> Any:
    if isinstance(value, Name) or isinstance(value.data, Factor):
        return value.name if isinstance(value, Name) else value.strings[0]
    names = value.names[-1]
    return value.numbers if names is None else pd.DataFrame(value.numbers, columns=names)


def _read_control(call: Given, name: str) -> dict[str, Any]:
    control, ours = call[name], {"epsilon": "tol", "maxit": "max_iter"}
    if not set(control.names) <= {*ours, "trace"}:
        raise FormulaError("control takes epsilon, maxit and trace here.")
    return {ours[key]: control[key] for key in control.names if key in ours}


define("glm.control", "epsilon maxit trace")(
    lambda call: record(call.passed("epsilon maxit trace"))
)

SHARED: dict[str, Reader] = {
    "na.action": bare("na_action"),
    "contrasts": read_contrasts,
    "family": _read_family,
    **dict.fromkeys(["model", "x", "y", "qr", "Hess", "trace"], always),
    "singular.ok": only(True),
}
SCORING: dict[str, Reader] = {
    "start": numbers("start"),
    "etastart": numbers("etastart"),
    "mustart": numbers("mustart"),
    "control": _read_control,
    "epsilon": number("tol"),
    "maxit": number("max_iter"),
}
COUNTS = {
    "dist": one_of("family", "poisson negbin", negbin="negative_binomial"),
    "link": only("logit"),
}


define("loess.control", "surface")(
    lambda call: record({"surface": call.choice("surface", "interpolate direct")})
)
# These only help lme4 to converge.
define("lmerControl glmerControl", "optimizer optCtrl")(
    lambda call: call.allow("optimizer optCtrl")
)
