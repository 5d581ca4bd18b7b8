"""What a model can offer, as small Protocols that it meets or does not.

A topic, such as intervals or the bootstrap, is a set of plain functions over these. A kind of model
gets each topic whose Protocols it meets, and its fit shows only those methods. Arrays have one
entry for each row of the model's frame, or for each coefficient.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from typing import Any, Generic, Protocol, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.batched import BatchSolver
from nbglm.core.census import Census
from nbglm.core.families import Family
from nbglm.core.irls import Estimate, Problem
from nbglm.core.matrix import Matrix
from nbglm.core.observations import Loss
from nbglm.core.response import Response
from nbglm.errors import FitError
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.terms import Terms

P = TypeVar("P")

Predicted: TypeAlias = tuple[Floats, Floats | None]
"""Values, and their standard errors if those were asked for."""


def meets(model: object, protocol: type[P]) -> TypeGuard[P]:
    """Say whether a model, or its class, has every member of a Protocol. None withdraws one."""
    return _meets(model if isinstance(model, type) else type(model), protocol)  # type: ignore[arg-type]


@cache
def _meets(kind: type, protocol: type) -> bool:
    # isinstance would evaluate every property, and some of those are costly.
    fields = getattr(kind, "__dataclass_fields__", ())
    members = (name for name in dir(protocol) if not name.startswith("_"))
    return all(name in fields or getattr(kind, name, None) is not None for name in members)


class Model(Protocol):
    """Any model. `mu` is what it expects of `response.y`, and `n` counts its observations."""

    @property
    def frame(self) -> ModelFrame: ...
    @property
    def response(self) -> Response: ...
    @property
    def mu(self) -> Floats: ...
    @property
    def n(self) -> int: ...
    @property
    def deviance(self) -> float: ...
    @property
    def df_residual(self) -> float: ...
    @property
    def converged(self) -> bool: ...
    @property
    def residual_kinds(self) -> Sequence[str]:
        """What `residuals` takes, the usual kind first."""

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats: ...


class Estimated(Model, Protocol):
    """A model with coefficients, whose covariance is `dispersion` × TT' for T = `root`.

    `beta` and the rows of `root` are zero where a coefficient is `aliased`.
    """

    @property
    def names(self) -> pd.Index: ...
    @property
    def beta(self) -> Floats: ...
    @property
    def aliased(self) -> Bools: ...
    @property
    def root(self) -> Floats: ...
    @property
    def dispersion(self) -> float: ...
    @property
    def df_dispersion(self) -> float:
        """The degrees of freedom of t and F statistics: infinite if the dispersion is known."""

    @property
    def is_asymptotic(self) -> bool:
        """Whether Wald intervals and joint tests take the dispersion as known, as R's glm does."""

    @property
    def term_columns(self) -> Mapping[str, Ints]:
        """The coefficients of each term that is not a smooth, by the term's label."""

    @property
    def plain_columns(self) -> Ints:
        """The coefficients that mean something one by one, which a smooth's do not."""


class Approximated(Estimated, Protocol):
    """A model whose t and F statistics each have their own degrees of freedom."""

    def df_of(self, contrasts: Floats) -> Floats:
        """Return those of the t statistic for each row of `contrasts` times β."""

    def joint_df(self, contrasts: Floats) -> float:
        """Return the denominator's, for the F test of all the rows together."""


class Profiled(Estimated, Protocol):
    """A model that profiles its own likelihood."""

    def profile_limits(self, columns: Ints, level: float) -> Floats:
        """Return a lower and an upper limit for each coefficient: at the cut-off, or else NaN."""


class Categorical(Model, Protocol):
    """A model for K categories, whose `response.y` and `mu` have a column of shares for each."""

    @property
    def categories(self) -> Sequence[str]: ...


class Predicting(Model, Protocol):
    """A model that gives the mean of new rows."""

    def encode(self, new: Any, offset: Any = None) -> Encoded: ...
    def mean(self, new: Encoded) -> Floats: ...
    def losses(self) -> dict[str, Loss]:
        """Return the ways to score such means, each giving a loss for every row from y and μ."""


class Linked(Predicting, Protocol):
    """A model with one mean for each row, to which a family gives a link and a variance."""

    @property
    def family(self) -> Family: ...
    @property
    def eta(self) -> Floats: ...
    @property
    def hat(self) -> Floats: ...
    @property
    def dispersion(self) -> float: ...
    @property
    def df_dispersion(self) -> float: ...
    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        """Return η without its offset, for new rows or else those that were fitted."""


class Indexed(Linked, Estimated, Protocol):
    """A model whose link is a sum of terms, Xβ + offset."""

    @property
    def mean_label(self) -> str:
        """What to call the mean on an axis."""

    def matrix(self, new: Encoded | None) -> Matrix: ...
    def term_shares(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        """Return each term's centred share of η."""


class Penalised(Linked, Protocol):
    """A model whose penalty settles every coefficient, at any rank, and leaves no covariance."""

    @property
    def names(self) -> pd.Index: ...
    @property
    def beta(self) -> Floats: ...
    @property
    def lam(self) -> float: ...
    @property
    def penalty_name(self) -> str: ...


class Differentiable(Predicting, Estimated, Protocol):
    """A model whose mean is not a link of one sum of terms, but has derivatives all the same."""

    def mean_gradient(self, new: Encoded) -> tuple[Floats, Floats]:
        """Return the n × K means, and their n × K × p derivatives in β. K is 1 for one mean."""


class Likelihood(Model, Protocol):
    """A model with a likelihood. It is a probability if it `is_discrete`, and else a density."""

    @property
    def loglik(self) -> float: ...
    @property
    def n_parameters(self) -> float: ...
    @property
    def is_discrete(self) -> bool: ...


class Termwise(Likelihood, Estimated, Protocol):
    """A model with a likelihood and no penalty, which can be fitted to other terms."""

    def with_terms(self, terms: Terms) -> Self: ...


class Scored(Estimated, Protocol):
    """A model whose estimates set a sum of scores over the rows to zero."""

    def scores(self) -> tuple[Matrix, Floats]:
        """Return X and u, such that a row's score at dispersion 1 is u times its row of X."""


LOST_LEVEL = "a lost level or column"
SEPARATION = "separation"
NO_CONVERGENCE = "no convergence"


class Failed(FitError):
    """A refit has no usable value. The argument is the reason."""


@dataclass(frozen=True, eq=False)
class Variant:
    """One data set to fit: these `rows` of the original, or all of them with the response `y`."""

    rows: Ints | None = None
    y: Floats | None = None

    def frame(self, frame: ModelFrame) -> ModelFrame:
        frame = frame if self.y is None else frame.with_response(self.y)
        return frame if self.rows is None else frame.with_rows(self.rows)

    def response(self, old: Response) -> Response:
        new = old if self.y is None else Response(self.y, old.weights, old.trials)
        return new if self.rows is None else new[self.rows]

    def problem(self, old: Problem) -> Problem:
        new = old if self.rows is None else old.with_rows(self.rows)
        return new if self.y is None else replace(new, response=self.response(old.response))


class Refitting(Predicting, Protocol):
    """A model of independent rows, which can be fitted again to some of them."""

    @property
    def fault(self) -> str:
        """Why the estimates cannot be used, such as `SEPARATION` or `NO_CONVERGENCE`, or ''."""

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        """Fit a variant, quickly and without warning. Return it and its fault, or raise.

        With `reselect`, smoothness that was chosen from the data is chosen again.
        """


def fault_of(refit: Any, original: Any) -> str:
    """Return the fault of a refit that has coefficients, where it may have lost some."""
    return LOST_LEVEL if (refit.aliased != original.aliased).any() else refit.fault


class Simulating(Model, Protocol):
    """A model with a distribution from which to draw responses."""

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Draw `size` responses for some rows that have weight, as if with these `weights`."""


class Linear(Indexed, Likelihood, Scored, Protocol):
    """A model that is linear in a working problem, whose rows are uncorrelated.

    `df` is the degrees of freedom that it uses. The leverages are the working weights times the
    squared rows of XT, for T = `hat_root`.
    """

    @property
    def problem(self) -> Problem: ...
    @property
    def estimate(self) -> Estimate: ...
    @property
    def working_residuals(self) -> Floats: ...
    @property
    def hat_root(self) -> Floats: ...
    @property
    def df(self) -> float: ...
    @property
    def df_null(self) -> int: ...
    @property
    def null_deviance(self) -> float: ...
    @property
    def null_loglik(self) -> float: ...


class Parametric(Linear, Protocol):
    """A model with one unpenalised coefficient for each column of its model matrix."""

    @property
    def is_least_squares(self) -> bool: ...
    @property
    def is_bias_reduced(self) -> bool:
        """Whether the estimates are Firth's, which do not minimise the deviance."""

    @property
    def pearson_statistic(self) -> float: ...
    def solve(self, problem: Problem) -> Estimate:
        """Fit other columns by the same method, holding any θ."""

    def with_terms(self, terms: Terms, *, hold_theta: bool = True) -> Self: ...
    def batch_solver(self) -> BatchSolver | None:
        """Return what fits many variants of the rows that have weight at once, if anything can."""


class Ending(Protocol):
    """What the rows show at the end of a fit, whether or not they are in memory."""

    @property
    def y_range(self) -> tuple[float, float]:
        """The least and the greatest response that has weight."""

    @property
    def mu_range(self) -> tuple[float, float]: ...
    @property
    def squares(self) -> float:
        """The weighted sum of y²."""

    @property
    def promised(self) -> float:
        """The fall in deviance that one more step promises."""

    @property
    def separated(self) -> tuple[int, list[int]]:
        """The number of rows that are predicted perfectly, and the terms that do it."""


class Partitioned(Parametric, Protocol):
    """A model whose rows are never in memory together, so that asking for them is an error.

    Its frame is a specimen: a few rows that have every level. These members stand for the rest.
    """

    @property
    def census(self) -> Census: ...
    @property
    def means(self) -> Mapping[str, float]:
        """The mean of each numeric column that the model uses, and under "" that of the offset."""

    @property
    def ending(self) -> Ending: ...
    def residual_quantiles(self, kind: str, shares: Floats) -> Floats: ...
    def meat(self, kind: str, cluster: Any) -> tuple[Floats, list[tuple[str, int]]]:
        """Return the sandwich's Σ uu' for XT, and the number of clusters in each way."""

    def contains(self, other: Any) -> bool:
        """Say whether another such model is a special case of this one."""


def census_of(model: Model) -> Census:
    return model.census if meets(model, Partitioned) else Census.of(model.response)


@dataclass(frozen=True, eq=False)
class Curve:
    """One smooth, evaluated along one variable. Any other variable of it is held at its median.

    `x` and `y` are the points to draw with it: the data, or partial residuals in an additive model.
    """

    term: str
    x_label: str
    y_label: str
    grid: Floats
    values: Floats
    se: Floats
    x: Floats
    y: Floats


@dataclass(frozen=True, eq=False)
class Setting:
    """A smooth at one value of its smoothing parameter, on its `Curve`'s grid."""

    parameter: float
    df: float
    criterion: float
    values: Floats
    se: Floats


@dataclass(frozen=True, eq=False)
class SmoothnessPath:
    """A smooth at rising df, from about a straight line to as rough as its basis allows.

    Attributes
    ----------
    parameter_name, criterion_name : for read-outs, such as "λ" or "span", and "GCV" or "REML"
    current : the position of the fit's own setting, which is always among the settings
    optimum : the position of the setting that minimises the criterion
    refit : gives the whole model at a position, other smooths keeping their smoothing parameters
    """

    curve: Curve
    parameter_name: str
    criterion_name: str
    settings: Sequence[Setting]
    current: int
    optimum: int
    refit: Callable[[int], Any]


class Smooth(Linked, Refitting, Protocol):
    """A model that contains smooth curves."""

    @property
    def df(self) -> float: ...
    def curves(self) -> list[Curve]:
        """Return the smooths that can be drawn as curves, each on a grid of about 100 points."""

    def curve_values(self, curves: Sequence[Curve]) -> Floats:
        """Evaluate this refit along the curves of its original, end to end.

        The values must be comparable with theirs: a centred term is centred on the original rows.
        """

    def smoothness_path(self, term: str) -> SmoothnessPath:
        """Return about 40 settings of the smooth that `term` names among `curves()`."""

    def with_more_room(self, path: SmoothnessPath) -> Self:
        """Return a model whose path for the same smooth goes on to rougher settings."""

    def screened(self) -> Self:
        """Return this model, or for a robust one a least-squares fit with outliers replaced."""


class Alias(Generic[P]):
    """A read-only member that is found further in, as ``Alias[Floats]("estimate.mu")`` is."""

    def __init__(self, path: str) -> None:
        self.find = attrgetter(path)

    def __get__(self, model: object, kind: type) -> P:
        return cast(P, self if model is None else self.find(model))
