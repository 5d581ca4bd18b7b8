"""Fit a penalised GLM and choose its smoothing parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nbglm.core.arrays import Bools, Floats
from nbglm.core.families import Family, Gaussian
from nbglm.core.gam.criteria import Criterion, Point
from nbglm.core.gam.estimate import GamEstimate, Uncertainty
from nbglm.core.gam.likelihood import Quadratic, Rows
from nbglm.core.gam.penalties import Block, Penalties, inverse_root
from nbglm.core.gam.search import balanced_sp, minimise, set_out
from nbglm.core.gam.trust_region import Search
from nbglm.core.interior import valid_start
from nbglm.core.irls import Problem, Working, working
from nbglm.core.least_squares import Solution, least_squares, solve_gram
from nbglm.core.links import LINKS
from nbglm.core.matrix import Matrix
from nbglm.errors import FitError

# Normal equations square the condition number, so this leaves them ten digits.
_CONDITION = 1e3
_MOST_WORKING_MODELS = 30


@dataclass(frozen=True)
class Selection:
    """How smoothing parameters are chosen.

    Attributes
    ----------
    method, scale, gamma : as in `Criterion`
    on_working_model : choose them afresh for each working model of IRLS, as mgcv's bam does.
        With many rows this is quicker and gives nearly the same answer.
    """

    method: str
    scale: float | None
    gamma: float = 1.0
    on_working_model: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    """A problem made safe for normal equations, with valid coefficients to set out from.

    Attributes
    ----------
    rows : the problem, without aliased columns and with well-conditioned parametric ones
    first_step : the first least-squares step, which tells what is aliased
    transform : maps working coefficients to those of the original design
    log_det_shift : what the change of parametric columns took out of log|H|
    sp : smoothing parameters to start a search from
    """

    rows: Rows
    penalties: Penalties
    first_step: Solution
    transform: Floats
    log_det_shift: float
    start: Floats
    sp: Floats


def _first_state(problem: Problem) -> tuple[Working, float]:
    """IRLS's first state, and the linear predictor of the mean response."""
    family, response = problem.family, problem.response
    start = family.start(response)
    level = float(family.link(np.array([np.average(start, weights=response.weights)]))[0])
    for eta in (family.link(start), np.full(len(start), level)):
        state = working(family, response, eta, problem.offset)
        if np.isfinite(state.deviance) and np.isfinite(state.z).all():
            return state, level
    raise FitError(
        f"The mean response is outside the range of the {family.link.name} link. Choose another."
    )


def _valid_start(rows: Rows, beta: Floats, w: Floats, level: float, E: Floats) -> Floats:
    """Shrink `beta` towards a constant fit until every mean is in range, or else start afresh."""
    if rows.problem.family.is_linear or np.isfinite(rows.state(beta).deviance):
        return beta
    offset = 0 if rows.problem.offset is None else rows.problem.offset
    constant = np.linalg.solve(rows.gram(w) + E.T @ E, rows.transpose_dot(w * (level - offset)))
    for _ in range(30):
        beta = (beta + constant) / 2
        if np.isfinite(rows.state(beta).deviance):
            return (beta + constant) / 2
    problem, family = rows.problem, rows.problem.family
    if (inside := valid_start(problem.X, problem.response, family, problem.offset)) is not None:
        beta = np.linalg.solve(rows.transform, inside)
        if np.isfinite(rows.state(beta).deviance):
            return beta
    raise FitError(
        f"No valid coefficients were found: with the {family.link.name} link, the fit leaves the "
        f"range of a {family.label} mean. Choose another link."
    )


def _choose_aliased(
    problem: Problem, state: Working, root: Floats, blocks: Sequence[Block], first: Solution
) -> Solution:
    """Where smooths are aliased, drop the columns that pivoting leaves to the last, as mgcv does.

    Parametric columns that are aliased among themselves go by their order, as in `glm`.
    """
    p, size = len(first.beta), blocks[0].size
    if np.isin(np.arange(size, p), first.kept).all():
        return first
    candidates = np.union1d(first.kept, np.arange(size, p))
    gram, balanced = problem.X.gram(state.w), np.zeros((p, p))
    for block in blocks:
        own = block.columns
        penalty = root[:, own].T @ root[:, own]
        balanced[own, own] = penalty / (np.linalg.norm(penalty) or 1)
    total = gram / np.trace(gram) + balanced / (np.trace(balanced) or 1)
    pivots = scipy.linalg.lapack.dpstrf(total[candidates][:, candidates], tol=0)[1] - 1
    kept = np.sort(candidates[pivots[: first.rank]])
    order = np.r_[kept, np.delete(np.arange(p), kept)]
    second = least_squares(problem.X.take_columns(order), state.z, state.w, root[:, order])
    if not np.array_equal(second.kept, np.arange(first.rank)):
        return first
    return replace(second, beta=second.beta[np.argsort(order)], kept=kept)


@np.errstate(all="ignore")
def prepare(problem: Problem, blocks: Sequence[Block], active: Bools) -> Prepared:
    """Take the first step of penalised IRLS, and learn from it what is aliased or collinear.

    The first block holds the parametric columns. Penalties that are not `active` have λ = 0.
    """
    X, p = problem.X, problem.X.shape[1]
    state, level = _first_state(problem)
    penalties = Penalties.of(blocks, active)
    bordered, T = X.beside(state.z).gram(state.w), penalties.transform
    sp = balanced_sp(T.T @ bordered[:p, :p] @ T, penalties)
    root = np.linalg.solve(T.T, penalties.scaled_root(sp).T).T
    bordered[:p, :p] += root.T @ root
    solution = solve_gram(bordered)[0]
    if solution is None or solution.rank < p:  # Only the rows can show what is aliased.
        solution = least_squares(X, state.z, state.w, root)
    if solution.rank < p:
        solution = _choose_aliased(problem, state, root, blocks, solution)
    kept = solution.kept
    if kept.size < p:
        X, blocks = X.take_columns(kept), [block.keeping(kept) for block in blocks]
        penalties = Penalties.of(blocks, active)
    transform, beta, shift = np.eye(p)[:, kept], solution.beta[kept], 0.0
    size = blocks[0].size
    R = solution.R[:size, :size]
    if size and np.linalg.cond(R / np.hypot.reduce(R, axis=0)) > _CONDITION:
        inverse = scipy.linalg.solve_triangular(R, np.eye(size))
        orthogonal = Matrix.from_array(X.take_columns(range(size)).to_array() @ inverse)
        X = orthogonal.beside(X.take_columns(range(size, kept.size)))
        transform[:, :size] = transform[:, :size] @ inverse
        beta[:size] = R @ beta[:size]
        shift = 2 * float(np.log(np.abs(R.diagonal())).sum())
    rows = Rows(replace(problem, X=X), penalties.transform)
    beta = np.linalg.solve(penalties.transform, beta)
    start = _valid_start(rows, beta, state.w, level, penalties.scaled_root(sp))
    return Prepared(rows, penalties, solution, transform @ penalties.transform, shift, start, sp)


def _first_point(criterion: Criterion, parameters: Floats, start: Floats) -> Point:
    point = criterion.at(parameters, start)
    if point is None:
        raise FitError(
            "The penalised likelihood has no single maximum: the data cannot determine so many "
            "coefficients. Lower k, drop a term, or raise a smoothing parameter that you fixed."
        )
    return point


def _with_moment_shape(point: Point, free: Bools) -> Point:
    """Move θ to where the squared residuals put it, and each free λ along with the weights.

    (y − μ)²/μ − 1 has the mean μ/θ. A ratio μ/θ below 1/√n cannot be told from zero.
    """
    assert point.mode.state
    mu, response = point.mode.state.mu, point.criterion.response
    theta, prior = point.family.shape or 1, response.weights
    w = prior / (1 + mu / theta) ** 2
    excess = max(w @ ((response.y - mu) ** 2 - mu), w @ mu / math.sqrt(point.criterion.n))
    moment = w @ mu**2 / excess
    weight = prior @ (mu / (1 + mu / moment)) / (prior @ (mu / (1 + mu / theta)))
    change = np.log(np.r_[np.where(free, weight, 1), moment / theta])
    moved = point.criterion.at(point.parameters + change, point.mode.beta)
    return moved if moved and moved.score < point.score else point


def _search(
    criterion: Criterion, parameters: Floats, free: Bools, start: Floats, *, warm: bool = False
) -> Search:
    """`warm` says that the parameters are the optimum of a similar problem."""
    point = _first_point(criterion, parameters, start)
    if criterion.family.estimates_theta:
        point = _with_moment_shape(point, free)
    free = np.r_[free, np.ones(parameters.size - free.size, dtype=bool)]
    return minimise(point.with_best_scale() if warm else set_out(point, free), free)


def _search_working_models(
    criterion: Criterion, rows: Rows, parameters: Floats, free: Bools, beta: Floats
) -> Search | None:
    """Alternate an IRLS step with a choice of smoothness for it. None if that does not settle."""
    is_linear, previous = rows.problem.family.is_linear, math.inf
    scores: list[float] = []
    for _ in range(_MOST_WORKING_MODELS):
        state = rows.state(beta)
        if not np.isfinite(state.deviance):
            break
        model = Quadratic.at(rows.problem, rows.transform, beta, state)
        gaussian = criterion.family if is_linear else Gaussian(LINKS["identity"])
        on_model = replace(criterion, likelihood=model, family=gaussian)
        search = _search(on_model, parameters, free, beta, warm=bool(scores))
        scores += search.scores
        beta, parameters = search.point.mode.beta, search.point.parameters
        # A linear model needs another round only if it fits so well that digits have cancelled.
        exact = is_linear and search.point.mode.deviance > 1e-6 * model.deviance
        if exact or abs(state.deviance - previous) <= 1e-6 * state.deviance:
            return replace(search, scores=tuple(scores))
        previous = state.deviance
    return None


@np.errstate(all="ignore")
def fit_prepared(
    prepared: Prepared, selection: Selection, sp: Floats, *, with_score: bool = True
) -> GamEstimate:
    """Fit with the smoothing parameters `sp`, choosing those that are NaN.

    Without `with_score`, no search is made merely to find the scale at which REML is reported.
    """
    rows, penalties = prepared.rows, prepared.penalties
    family, response = rows.problem.family, rows.problem.response
    free, free_shape = np.isnan(sp), family.estimates_theta
    method = selection.method if with_score or free.any() or free_shape else "GCV"
    criterion = Criterion(
        rows, penalties, family, response, method, selection.scale, selection.gamma
    )
    parameters = np.log(np.where(free, prepared.sp, np.where(sp > 0, sp, 1)))
    # The search takes its own starts for θ and φ from the first fit.
    parameters = np.r_[parameters, np.zeros(free_shape + criterion.free_scale)]
    search = None
    if family.is_linear or (selection.on_working_model and free.any() and not free_shape):
        search = _search_working_models(criterion, rows, parameters, free, prepared.start)
    search = search or _search(criterion, parameters, free, prepared.start)
    point = search.point
    if point.family.is_linear and not family.is_linear:
        point = _first_point(criterion, point.parameters, point.mode.beta)
    return _estimate(prepared, search, point, sp)


def _fletcher_scale(family: Family, rows: Rows, mu: Floats, df_residual: float) -> float:
    """Pearson's estimate with Fletcher's (2012) correction for skewness, as mgcv uses.

    The divisor nears zero when most counts are zeros of tiny mean. mgcv's estimate is then ten
    times Pearson's and no more, and so is this.
    """
    response = rows.problem.response
    residuals = response.y - mu
    scaled = residuals / family.variance(mu)
    skew = (family.variance_derivatives(mu)[0] * scaled)[response.weights > 0].mean()
    pearson = float(response.weights @ (scaled * residuals))
    return pearson / df_residual / (1 + max(skew, -0.9)) if df_residual > 0 else math.nan


def _estimate(prepared: Prepared, search: Search, point: Point, given: Floats) -> GamEstimate:
    criterion, mode, E = point.criterion, point.mode, point.E
    rows = prepared.rows.with_family(point.family)
    state, information, root = rows.state(mode.beta), mode.information, mode.root
    if not point.family.is_canonical:  # Covariances and edf use the expected information.
        information = rows.gram(state.w)
        root = (inverse_root(information + E.T @ E) or (root,))[0]
    edf = len(root) - float(np.sum((E @ root) ** 2))
    scale = criterion.scale or _fletcher_scale(point.family, rows, state.mu, criterion.n - edf)
    free, uncertainty = np.isnan(given), None
    if criterion.is_likelihood and free.any():
        chosen = np.r_[free, np.ones(point.parameters.size - free.size, dtype=bool)]
        hessian = search.point.derivatives[1][chosen][:, chosen]
        slopes = search.point.change.beta
        uncertainty = Uncertainty(free, hessian, slopes[:, chosen[: slopes.shape[1]]])
    return GamEstimate(
        rows=rows,
        penalties=prepared.penalties,
        kept=prepared.first_step.kept,
        transform=prepared.transform,
        working_beta=mode.beta,
        working_root=root,
        information=information,
        state=state,
        sp=np.where(free, np.exp(point.parameters[: free.size]), given),
        score=point.score + (criterion.method == "REML") * prepared.log_det_shift / 2,
        scale=scale,
        likelihood_scale=math.exp(point.parameters[-1]) if criterion.free_scale else scale,
        uncertainty=uncertainty,
        scores=search.scores,
        converged=search.converged and mode.converged,
    )
