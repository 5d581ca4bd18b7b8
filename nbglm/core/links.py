"""Link functions, which map a mean μ to the linear predictor η.

As in R, a mean stays a rounding error inside its range and its slope stays above zero, so that
weights remain finite when a fit heads for the edge.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Floats

Three = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Link(ABC):
    """A link function g, with its inverse and that inverse's derivatives."""

    name: str

    @property
    def mean_range(self) -> tuple[float, float]:
        """The open interval of the means that the link can give."""
        return 0.0, 1.0

    @abstractmethod
    def __call__(self, mu: Floats) -> Floats:
        """Return η = g(μ)."""

    @abstractmethod
    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return μ and dμ/dη."""

    @abstractmethod
    def higher_derivatives(self, eta: Floats) -> Three:
        """Return the second, third and fourth derivatives of μ in η."""

    def inverse(self, eta: Floats) -> Floats:
        """Return μ = g⁻¹(η)."""
        return self.mean_and_slope(eta)[0]

    def accepts(self, eta: Floats) -> bool:
        """Say whether every η has a mean."""
        return True


class Logit(Link):
    def __call__(self, mu: Floats) -> Floats:
        return np.log(mu / (1 - mu))

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        if eta.size and eta.min() >= -30 and eta.max() <= 30:
            odds = np.exp(eta)
        else:  # R takes the odds to their limit beyond ±30
            odds = np.exp(np.clip(eta, -30, 30))
            odds = np.where(eta < -30, EPSILON, np.where(eta > 30, 1 / EPSILON, odds))
        total = 1 + odds
        mu = odds / total
        return mu, mu / total

    def higher_derivatives(self, eta: Floats) -> Three:
        mu, slope = self.mean_and_slope(eta)
        second = slope * (1 - 2 * mu)
        return second, slope * (1 - 6 * slope), second * (1 - 12 * slope)


class Probit(Link):
    def __call__(self, mu: Floats) -> Floats:
        return scipy.special.ndtri(mu)

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        density = np.exp(-0.5 * eta * eta) / np.sqrt(2 * np.pi)
        return _inside_unit(scipy.special.ndtr(eta)), np.maximum(density, EPSILON)

    def higher_derivatives(self, eta: Floats) -> Three:
        slope = self.mean_and_slope(eta)[1]
        return -eta * slope, (eta * eta - 1) * slope, eta * (3 - eta * eta) * slope


class Cauchit(Link):
    def __call__(self, mu: Floats) -> Floats:
        return np.sign(mu - 0.5) / np.tan(np.pi * np.minimum(mu, 1 - mu))

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        density = 1 / (np.pi * (1 + eta * eta))
        return _inside_unit(np.arctan2(1, -eta) / np.pi), np.maximum(density, EPSILON)

    def higher_derivatives(self, eta: Floats) -> Three:
        square = eta * eta
        u = 1 / (1 + square)
        base = u * u / np.pi
        return -2 * eta * base, (6 * square - 2) * base * u, 24 * eta * (1 - square) * base * u * u


class Cloglog(Link):
    def __call__(self, mu: Floats) -> Floats:
        return np.log(-np.log1p(-mu))

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(np.minimum(eta, 700))
        return _inside_unit(-np.expm1(-rate)), np.maximum(rate * np.exp(-rate), EPSILON)

    def higher_derivatives(self, eta: Floats) -> Three:
        rate = np.exp(np.minimum(eta, 50))
        slope = rate * np.exp(-rate)
        fourth = 1 + rate * (-7 + rate * (6 - rate))
        return slope * (1 - rate), slope * (1 + rate * (rate - 3)), slope * fourth


class Log(Link):
    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    def __call__(self, mu: Floats) -> Floats:
        return np.log(mu)

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.maximum(np.exp(eta), EPSILON)
        return mu, mu

    def higher_derivatives(self, eta: Floats) -> Three:
        mu = self.inverse(eta)
        return mu, mu, mu


class Identity(Link):
    @property
    def mean_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def __call__(self, mu: Floats) -> Floats:
        return mu

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def higher_derivatives(self, eta: Floats) -> Three:
        zero = np.zeros_like(eta)
        return zero, zero, zero


@dataclass(frozen=True)
class Power(Link):
    """η = μ^exponent."""

    exponent: float

    @property
    def mean_range(self) -> tuple[float, float]:
        return -np.inf if self.exponent == -1 else 0.0, np.inf

    def __call__(self, mu: Floats) -> Floats:
        return mu**self.exponent

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        a = 1 / self.exponent
        return eta**a, a * eta ** (a - 1)

    def higher_derivatives(self, eta: Floats) -> Three:
        a = 1 / self.exponent
        second = a * (a - 1) * eta ** (a - 2)
        third = (a - 2) * second / eta
        return second, third, (a - 3) * third / eta

    def accepts(self, eta: Floats) -> bool:
        return bool((eta != 0).all() if self.exponent == -1 else (eta > 0).all())


def _inside_unit(mu: Floats) -> Floats:
    return np.clip(mu, EPSILON, 1 - EPSILON)


LINKS: dict[str, Link] = {
    link.name: link
    for link in [
        Identity("identity"),
        Log("log"),
        Logit("logit"),
        Probit("probit"),
        Cloglog("cloglog"),
        Cauchit("cauchit"),
        Power("sqrt", 0.5),
        Power("inverse", -1),
        Power("1/mu^2", -2),
    ]
}


def power_link(exponent: float) -> Link:
    """Return R's ``power(exponent)`` link, in which 0 stands for the logarithm."""
    named = {0: "log", 1: "identity", -1: "inverse", -2: "1/mu^2"}
    if exponent in named:
        return LINKS[named[int(exponent)]]
    return Power(f"mu^{round(exponent, 3):g}", exponent)
