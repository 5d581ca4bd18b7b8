"""Families and links by the names that R gives them."""

from __future__ import annotations

import math

from nbglm.core.families import (
    Binomial,
    Family,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
)
from nbglm.core.links import LINKS, Link
from nbglm.core.quasi import VARIANCES, QuasiBinomial, QuasiConstant, QuasiPoisson
from nbglm.errors import ArgumentError, choose

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "Gamma": Gamma,
    "inverse.gaussian": InverseGaussian,
    "negative_binomial": NegativeBinomial,
    "quasibinomial": QuasiBinomial,
    "quasipoisson": QuasiPoisson,
    "quasi": QuasiConstant,
}

OTHER_SPELLINGS = {
    "inverse_gaussian": "inverse.gaussian",
    "negative.binomial": "negative_binomial",
    "nb": "negative_binomial",
    "negbin": "negative_binomial",
}


def make_family(
    name: str,
    link: str | Link | None = None,
    *,
    variance: str | None = None,
    theta: float | None = None,
) -> Family:
    """Return the named family with the named link, or with its default one."""
    name = choose("family", OTHER_SPELLINGS.get(name, name), FAMILIES)
    kind = FAMILIES[name]
    if variance is not None:
        if kind is not QuasiConstant:
            raise ArgumentError(f'variance= is for family="quasi"; {name} has its own. Drop it.')
        kind = VARIANCES[choose("variance", str(variance).replace(" ", ""), VARIANCES)]
    if not isinstance(link, Link):
        link = LINKS[choose("link", kind.default_link if link is None else link, LINKS)]
    if kind is NegativeBinomial:
        if theta is None:
            return NegativeBinomial(link, estimated=True)
        if isinstance(theta, str) or not 0 < theta < math.inf:
            raise ArgumentError(f"theta must be a positive number, not {theta!r}.")
        return NegativeBinomial(link, float(theta))
    if theta is not None:
        raise ArgumentError(f'theta= is for family="negative_binomial", not {name}. Drop it.')
    return kind(link)
