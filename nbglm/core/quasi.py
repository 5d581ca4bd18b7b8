"""The quasi-likelihood families: another family's variance function, with a free dispersion."""

from __future__ import annotations

from typing import ClassVar, NoReturn

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.families import Binomial, Family, Gamma, Gaussian, InverseGaussian, Poisson
from nbglm.core.response import Response
from nbglm.errors import ArgumentError


class _NoDistribution(Family):
    fixed_dispersion: ClassVar[float | None] = None
    has_likelihood = False

    def _refuse(self, task: str) -> NoReturn:
        raise ArgumentError(
            f"The {self.name} family states a mean and a variance but no distribution, so it "
            f"cannot {task}. Fit a family that has one, such as binomial, poisson or "
            "negative_binomial."
        )

    def loglik(self, response: Response, mu: Floats, deviance: float) -> float:
        return np.nan

    def log_density(self, response: Response, mu: Floats, dispersion: float) -> Floats:
        self._refuse("give a likelihood")

    def cdf(self, response: Response, mu: Floats, dispersion: float) -> tuple[Floats, Floats]:
        self._refuse("give quantiles")

    def simulate(
        self, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        self._refuse("be simulated from")


class QuasiBinomial(_NoDistribution, Binomial):
    name = "quasibinomial"


class QuasiPoisson(_NoDistribution, Poisson):
    name = "quasipoisson"


class _Quasi(_NoDistribution):
    """R's ``quasi()``, which has starting values of its own."""

    name = "quasi"
    default_link = "identity"
    takes_trials = False

    def start(self, response: Response) -> Floats:
        low, high = self.mean_range
        if high == 1:
            return np.clip(response.y, 0.001, 0.999)
        return response.y + 0.1 * (response.y == low)


class QuasiConstant(_Quasi, Gaussian):
    pass


class QuasiProportion(_Quasi, Binomial):
    pass


class QuasiLinear(_Quasi, Poisson):
    pass


class QuasiSquare(_Quasi, Gamma):
    reaches_edge = True

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        if y.all():
            return np.maximum(super().unit_deviance(y, mu), 0)
        # The deviance of a zero is infinite; R drops its log(y), and any negative result.
        return np.maximum(2 * ((y - mu) / mu - np.log((y + (y == 0)) / mu)), 0)


class QuasiCube(_Quasi, InverseGaussian):
    pass


VARIANCES: dict[str, type[Family]] = {
    "constant": QuasiConstant,
    "mu(1-mu)": QuasiProportion,
    "mu": QuasiLinear,
    "mu^2": QuasiSquare,
    "mu^3": QuasiCube,
}
