"""The exponential families. Each owns all that depends on the response's distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.links import Link, Three
from nbglm.core.response import Response
from nbglm.core.stirling import log_ratio, remainder
from nbglm.errors import DataError

_LARGE_COUNT = 1e5


@dataclass(frozen=True)
class Family(ABC):
    """A distribution with Var(y) = φ V(μ) / w, together with a link.

    Attributes
    ----------
    fixed_dispersion : φ where the family fixes it, or None where it is estimated
    has_likelihood : False for the quasi families, which state a mean and a variance only
    extra_parameters : how many parameters besides the coefficients count towards AIC
    mean_range : the open interval in which a mean lies
    reaches_edge : whether an observation may lie at an end of that interval
    is_discrete : whether observations are counts, or proportions made from counts
    takes_trials : whether the response may be a factor, or successes and failures
    has_constant_variance : whether V(μ) = 1, so that a response is its mean plus an error
    takes_exposures : whether a response of weight w is a rate, being a count of mean wμ over w
    """

    link: Link

    name: ClassVar[str]
    default_link: ClassVar[str]
    canonical_link: ClassVar[str | None]
    fixed_dispersion: ClassVar[float | None] = None
    has_likelihood: ClassVar[bool] = True
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    reaches_edge: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False
    has_constant_variance: ClassVar[bool] = False
    takes_exposures: ClassVar[bool] = False

    @property
    def label(self) -> str:
        """The family's name as R prints it."""
        return self.name

    @property
    def description(self) -> str:
        """The family and its link, as a table's subtitle gives them."""
        return f"{self.name} family, {self.link.name} link"

    @property
    def shape(self) -> float | None:
        """θ, if the variance function has one."""
        return None

    @property
    def estimates_theta(self) -> bool:
        """Whether θ is chosen from the data."""
        return False

    @property
    def extra_parameters(self) -> int:
        return int(self.fixed_dispersion is None or self.estimates_theta)

    @property
    def allows_firth(self) -> bool:
        """Whether Firth's bias reduction applies."""
        return self.fixed_dispersion is not None and self.canonical_link is not None

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information equals the expected."""
        return self.link.name == self.canonical_link

    @property
    def is_linear(self) -> bool:
        """Whether one least-squares step is the whole fit."""
        return self.is_canonical and self.link.name == "identity"

    @abstractmethod
    def variance(self, mu: Floats) -> Floats:
        """Return V(μ)."""

    @abstractmethod
    def variance_derivatives(self, mu: Floats) -> Three:
        """Return the first three derivatives of V."""

    @abstractmethod
    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        """Return each observation's deviance at unit weight."""

    @abstractmethod
    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        """Return each observation's log density. Rows must have positive weight."""

    @abstractmethod
    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y ≤ y). Rows must have positive weight."""

    @abstractmethod
    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw a new `y` for each mean. Rows must have positive weight."""

    def start(self, response: Response) -> Floats:
        """Return the means from which IRLS sets out."""
        return response.y

    def accepts(self, mu: Floats) -> bool:
        """Say whether every mean is inside the family's range."""
        low, high = self.mean_range
        return bool(mu.min() > low and mu.max() < high)

    def observed_over_expected(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's observed information as a multiple of its expected information.

        It is 1 + (y − μ)(V'/V − μ''/μ'²), which is 1 for a canonical link.
        """
        mu, slope = self.link.mean_and_slope(eta)
        if self.is_canonical:
            return np.ones_like(mu)
        curvature = self.link.higher_derivatives(eta)[0] / slope**2
        return 1 + (y - mu) * (self.variance_derivatives(mu)[0] / self.variance(mu) - curvature)

    def deviance(self, response: Response, mu: Floats) -> float:
        return float(np.dot(response.weights, self.unit_deviance(response.y, mu)))

    def saturated(self, response: Response, dispersion: float) -> Floats:
        """Return each observation's log density at μ = y. Rows must have positive weight.

        Where a shape is large, log Γ of it cancels against other terms to many digits, so the
        families that have one write this with the remainder of Stirling's formula.
        """
        # Any means will do, and unlike y itself these are never at the edge of the range.
        mu = self.start(response)
        misfit = response.weights * self.unit_deviance(response.y, mu) / (2 * dispersion)
        return self.log_density(response, mu, dispersion) + misfit

    def loglik(self, response: Response, mu: Floats, deviance: float) -> float:
        """Return the log-likelihood that R's AIC uses. Rows must have positive weight."""
        if self.fixed_dispersion is not None:
            return float(self.log_density(response, mu, self.fixed_dispersion).sum())
        if deviance <= 0:
            return np.inf
        # R counts the weights as frequencies here, and estimates φ by the mean deviance.
        each = Response(response.y, np.ones_like(mu))
        dispersion = deviance / float(response.weights.sum())
        return float(response.weights @ self.log_density(each, mu, dispersion))

    def most_likely_dispersion(self, response: Response, deviance: float) -> float:
        """Return the maximum-likelihood dispersion, for a family that has a likelihood."""
        if self.fixed_dispersion is not None:
            return self.fixed_dispersion
        return max(deviance, 0.0) / response.n_used


def _power_derivatives(mu: Floats, k: int) -> Three:
    """Return the first three derivatives of μ^k."""
    return (
        k * mu ** max(k - 1, 0),
        k * (k - 1) * mu ** max(k - 2, 0),
        np.full_like(mu, k * (k - 1) * (k - 2)),
    )


def _y_log_ratio(y: Floats, mu: Floats) -> Floats:
    """Return y log(y/μ), which is 0 at y = 0."""
    return y * np.log((y + (y == 0)) / mu)


def _log_factorial(counts: Floats) -> Floats:
    """Return log(k!), and infinity where k is not whole: such a count has no probability."""
    whole = np.rint(counts)
    values = scipy.special.gammaln(whole + 1)
    return np.where(np.abs(counts - whole) <= 1e-7 * np.maximum(whole, 1), values, np.inf)


class Gaussian(Family):
    name = "gaussian"
    default_link = canonical_link = "identity"
    mean_range = (-np.inf, np.inf)
    has_constant_variance = True

    def variance(self, mu: Floats) -> Floats:
        return np.ones_like(mu)

    def variance_derivatives(self, mu: Floats) -> Three:
        return _power_derivatives(mu, 0)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return (y - mu) ** 2

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        variance = dispersion / response.weights
        return -0.5 * (np.log(2 * np.pi * variance) + (response.y - mu) ** 2 / variance)

    def loglik(self, response: Response, mu: Floats, deviance: float) -> float:
        if deviance <= 0:
            return np.inf
        return float(self.log_density(response, mu, deviance / len(mu)).sum())

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        p = scipy.special.ndtr((response.y - mu) * np.sqrt(response.weights / dispersion))
        return p, p

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        return mu + np.sqrt(dispersion / response.weights) * rng.standard_normal(mu.shape)


class Binomial(Family):
    name = "binomial"
    default_link = canonical_link = "logit"
    fixed_dispersion: ClassVar[float | None] = 1.0
    mean_range = (0.0, 1.0)
    reaches_edge = is_discrete = takes_trials = True

    @staticmethod
    def sizes(response: Response) -> Floats:
        """Return the numbers of trials. As in R, the weights serve unless `cbind` gave some."""
        trials = response.trials
        return trials if trials is not None and (trials > 1).any() else response.weights

    def _whole_sizes(self, response: Response) -> Floats:
        sizes = self.sizes(response)
        if not np.allclose(sizes, np.rint(sizes), rtol=1e-9, atol=0):
            raise DataError(
                "This needs a binomial distribution for each row, but the weights are not whole "
                "numbers of trials. Give the response as cbind(successes, failures)."
            )
        return np.rint(sizes)

    def variance(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def variance_derivatives(self, mu: Floats) -> Three:
        return 1 - 2 * mu, np.full_like(mu, -2), np.zeros_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        failures = 1 - y
        if not (y * failures).any():  # 0/1 data need one logarithm, not two
            return -2 * np.log(np.abs(failures - mu))
        return 2 * (_y_log_ratio(y, mu) + _y_log_ratio(failures, 1 - mu))

    def start(self, response: Response) -> Floats:
        size = response.weights if response.trials is None else response.trials
        return (size * response.y + 0.5) / (size + 1)

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        exact = self.sizes(response)
        n, k = np.rint(exact), np.rint(exact * response.y)
        density = k * np.log(mu) + (n - k) * np.log1p(-mu)
        if (n > 1).any():
            density += _log_factorial(n) - _log_factorial(k) - _log_factorial(n - k)
        return density * response.weights / exact

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        n = self._whole_sizes(response)
        k = np.rint(n * response.y)

        def below(k: Floats) -> Floats:
            tail = scipy.special.betainc(np.maximum(n - k + 1, 1), np.maximum(k, 1), 1 - mu)
            return np.where(k <= 0, 0.0, np.where(k > n, 1.0, tail))

        return below(k), below(k + 1)

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        n = self._whole_sizes(response)
        return rng.binomial(n.astype(np.int64), mu) / n


class Poisson(Family):
    name = "poisson"
    default_link = canonical_link = "log"
    fixed_dispersion: ClassVar[float | None] = 1.0
    reaches_edge = is_discrete = takes_exposures = True

    def variance(self, mu: Floats) -> Floats:
        return mu

    def variance_derivatives(self, mu: Floats) -> Three:
        return _power_derivatives(mu, 1)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        if y.max(initial=0) > _LARGE_COUNT:  # rounding y/μ would hide a change in deviance
            return 2 * (y * log_ratio(y + (y == 0), mu, y - mu) - (y - mu))
        return 2 * (_y_log_ratio(y, mu) - (y - mu))

    def start(self, response: Response) -> Floats:
        return response.y + 0.1

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        y = response.y
        return response.weights * (scipy.special.xlogy(y, mu) - mu - _log_factorial(y))

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        y, upper_gamma = response.y, scipy.special.gammaincc
        return np.where(y > 0, upper_gamma(np.maximum(y, 1), mu), 0.0), upper_gamma(y + 1, mu)

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(mu).astype(float)


class Gamma(Family):
    name = "Gamma"
    default_link = canonical_link = "inverse"

    def variance(self, mu: Floats) -> Floats:
        return mu * mu

    def variance_derivatives(self, mu: Floats) -> Three:
        return _power_derivatives(mu, 2)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        values = 2 * ((y - mu) / mu - np.log(y / mu))
        if values.max(initial=0) > 1e-4:
            return values
        r = (y - mu) / mu  # Every y is within 1% of μ, where rounding y/μ may swamp the deviance.
        return 2 * (r - np.log1p(r))

    def saturated(self, response: Response, dispersion: float) -> Floats:
        weights = response.weights
        shape = (weights if np.ptp(weights) else weights[:1]) / dispersion  # one log Γ may serve
        return np.log(shape / (2 * np.pi)) / 2 - remainder(shape) - np.log(response.y)

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        misfit = response.weights * self.unit_deviance(response.y, mu) / (2 * dispersion)
        return self.saturated(response, dispersion) - misfit

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        shape = response.weights / dispersion
        p = scipy.special.gammainc(shape, shape * response.y / mu)
        return p, p

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        shape = response.weights / dispersion
        return rng.gamma(shape, mu / shape)

    def most_likely_dispersion(self, response: Response, deviance: float) -> float:
        mean_deviance = super().most_likely_dispersion(response, deviance)
        # The two agree to a relative φ/6, and for a tiny φ the equation is all rounding error.
        if mean_deviance < 1e-7 * response.weights.mean():
            return mean_deviance
        weights = response.weights[response.weights > 0]

        def score(dispersion: float) -> float:
            shape = weights / dispersion
            return float(2 * weights @ (np.log(shape) - scipy.special.digamma(shape))) - deviance

        # 1/(2x) < log x − ψ(x) < 1/x brackets the root.
        low, high = mean_deviance / 2, mean_deviance * 1.001
        return float(scipy.optimize.brentq(score, low, high, xtol=1e-13 * high))


class InverseGaussian(Family):
    name = "inverse.gaussian"
    default_link = canonical_link = "1/mu^2"

    def variance(self, mu: Floats) -> Floats:
        return mu**3

    def variance_derivatives(self, mu: Floats) -> Three:
        return _power_derivatives(mu, 3)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return (y - mu) ** 2 / (y * mu * mu)

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        y, precision = response.y, response.weights / dispersion
        return -0.5 * (np.log(2 * np.pi * y**3 / precision) + precision * self.unit_deviance(y, mu))

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        precision = response.weights / dispersion
        root, ratio = np.sqrt(precision / response.y), response.y / mu
        tail = np.exp(2 * precision / mu + scipy.special.log_ndtr(-root * (ratio + 1)))
        p = scipy.special.ndtr(root * (ratio - 1)) + tail
        return p, p

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        return rng.wald(mu, response.weights / dispersion)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Counts with variance μ + μ²/θ. `estimated` says that θ is to be chosen from the data."""

    theta: float = 1.0
    estimated: bool = False

    name = "negative_binomial"
    default_link = "log"
    canonical_link = None
    fixed_dispersion = 1.0
    reaches_edge = is_discrete = True

    @property
    def label(self) -> str:
        return f"Negative Binomial({round(self.theta, 4):.10g})"

    @property
    def shape(self) -> float:
        return self.theta

    @property
    def estimates_theta(self) -> bool:
        return self.estimated

    def variance(self, mu: Floats) -> Floats:
        return mu + mu * mu / self.theta

    def variance_derivatives(self, mu: Floats) -> Three:
        return 1 + 2 * mu / self.theta, np.full_like(mu, 2 / self.theta), np.zeros_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        theta, gap = self.theta, y - mu
        counts = y * log_ratio((y + (y == 0)) * (mu + theta), mu * (y + theta), theta * gap)
        return 2 * (counts - theta * log_ratio(y + theta, mu + theta, gap))

    def start(self, response: Response) -> Floats:
        return response.y + (response.y == 0) / 6

    def saturated(self, response: Response, dispersion: float) -> Floats:
        values, positive = np.zeros(response.y.shape), response.y > 0  # A zero is certain.
        y, theta = response.y[positive], self.theta
        ways = remainder(y + theta) - remainder(np.array([theta])) - remainder(y)
        values[positive] = ways - np.log(2 * np.pi * y * (1 + y / theta)) / 2
        return response.weights * values

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        misfit = response.weights * self.unit_deviance(response.y, mu) / 2
        return self.saturated(response, dispersion) - misfit

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        y, p, beta = response.y, self.theta / (self.theta + mu), scipy.special.betainc
        below = np.where(y > 0, beta(self.theta, np.maximum(y, 1), p), 0.0)
        return below, beta(self.theta, y + 1, p)

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(rng.gamma(self.theta, mu / self.theta)).astype(float)
