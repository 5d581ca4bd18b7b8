"""The functions that fit mixed models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nbglm.core.arguments import r_names, whole_number
from nbglm.core.catalogue import make_family
from nbglm.core.irls import Problem
from nbglm.errors import ArgumentError, FormulaError, choose
from nbglm.fit.call import read_call
from nbglm.formula.bars import BAR
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import code_response, read_family
from nbglm.formula.rows import PerRow
from nbglm.models.lm import LM_ALIAS_TOL
from nbglm.models.mixed.fit import GlmerFit, LmerFit
from nbglm.models.mixed.model import GeneralizedMixed, LinearMixed
from nbglm.models.mixed.troubles import troubles

_MOST_NODES = 100


@r_names(
    REML='method="REML" or method="ML"',
    family="glmer(formula, data, family)",
    control="nothing: the search needs no tuning",
)
def lmer(
    formula: str,
    data: Any,
    *,
    method: str = "REML",
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> LmerFit:
    """Fit a linear mixed model, as lme4's `lmer` does, with lmerTest's p-values.

    Parameters
    ----------
    formula : str
        Fixed terms as for `lm`, and random ones such as ``(1 | g)``, ``(x | g)``, ``(x || g)``,
        ``(0 + x | g)``, ``(1 | a/b)`` and ``(1 | a:b)``.
    method : {"REML", "ML"}
        Restricted or full maximum likelihood.
    data, weights, subset, offset, contrasts, na_action, env
        As for `lm`.

    Examples
    --------
    >>> from nbglm import datasets, lmer
    >>> fit = lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))
    >>> fit.coef.round(2).tolist(), fit.se.round(2).tolist(), round(fit.sigma, 2)
    ([251.41, 10.47], [6.82, 1.55], 25.59)
    """
    method = choose("method", method, ["REML", "ML"])
    frame, call = read_call(lmer, locals(), specials=[BAR])
    _require_random_terms(frame, "lm")
    family = make_family("gaussian")
    response, doubts = code_response(frame, family)
    problem = Problem(frame.X, response, family, frame.offset, alias_tol=LM_ALIAS_TOL)
    model = LinearMixed.fit(frame, problem, reml=method == "REML")
    return LmerFit(model, call, [*doubts, *troubles(model)])


@r_names(nAGQ="n_agq=", control="nothing: the search needs no tuning")
def glmer(
    formula: str,
    data: Any,
    family: str,
    *,
    link: str | None = None,
    theta: float | None = None,
    n_agq: int = 1,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> GlmerFit:
    """Fit a generalized linear mixed model, as lme4's `glmer` and `glmer.nb` do.

    Parameters
    ----------
    formula : str
        As for `lmer`, with a response as for `glm`.
    family : {"binomial", "poisson", "negative_binomial"}
        R's ``"binomial(link = probit)"`` works too.
    n_agq : int
        1 is Laplace's approximation. More gives that many nodes of adaptive Gauss–Hermite
        quadrature, for a model with one scalar random term.
    data, link, theta, weights, subset, offset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import datasets, glmer
    >>> formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    >>> glmer(formula, datasets.load("cbpp"), "binomial").coef.round(2).tolist()
    [-1.4, -0.99, -1.13, -1.58]
    """
    distribution = read_family(family, link, variance=None, theta=theta)
    if not (distribution.is_discrete and distribution.has_likelihood):
        mend = "Use lmer, for the response or for its logarithm."
        if not distribution.has_likelihood:
            mend = "For overdispersion, use negative_binomial, or add a random effect for each row."
        raise ArgumentError(
            "glmer fits the binomial, poisson and negative_binomial families, not "
            f"{distribution.name}. {mend}"
        )
    if (n_agq := whole_number("n_agq", n_agq)) > _MOST_NODES:
        raise ArgumentError(f"n_agq can be at most {_MOST_NODES}, and 25 is usually exact.")
    frame, call = read_call(glmer, locals(), specials=[BAR])
    _require_random_terms(frame, "glm")
    if n_agq > 1 and sum(term.Z.shape[1] for term in frame.random) > 1:
        raise ArgumentError(
            "Quadrature is for one scalar random term, such as (1 | g). Use n_agq=1 for this model."
        )
    response, doubts = code_response(frame, distribution)
    problem = Problem(frame.X, response, distribution, frame.offset, alias_tol=LM_ALIAS_TOL)
    model = GeneralizedMixed.fit(frame, problem, n_agq=n_agq)
    return GlmerFit(model, call, [*doubts, *troubles(model)])


def _require_random_terms(frame: ModelFrame, instead: str) -> None:
    if not frame.random:
        raise FormulaError(
            f"the formula has no random term. Add one such as (1 | g), or fit it with {instead}."
        )
