"""How the coefficients and the Hessian move with the smoothing parameters (Wood 2011).

A subscript j is a derivative in parameter j: one of the ρ = log λ or, last, the log of the
family's shape θ. Sⱼ includes its λⱼ. No second derivative of β is ever formed: each use of them
is an inner product, which one more solve with H gives for all pairs at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.families import Family, NegativeBinomial
from nbglm.core.gam.likelihood import Likelihood, Mode, Rows, weight_derivatives
from nbglm.core.links import Three
from nbglm.core.products import symmetric_product
from nbglm.core.response import Response

# A central difference then errs by about STEP², and rounding adds ε/STEP² to a second difference.
STEP = 1e-3
# The products X'WⱼX make up much of the work, yet with many rows for each coefficient they add
# next to nothing to a Hessian, which only steers the search.
_EXACT_HESSIAN_ROWS = 10_000
_EXACT_HESSIAN_ROWS_EACH = 100


def reshaped(family: Family, log_ratio: float) -> Family:
    """The family with its θ multiplied by exp(`log_ratio`)."""
    assert isinstance(family, NegativeBinomial)
    return replace(family, theta=family.theta * float(np.exp(log_ratio)))


def differences(low: Floats, middle: Floats, high: Floats) -> tuple[Floats, Floats]:
    """First and second derivatives from values `STEP` apart."""
    return (high - low) / (2 * STEP), (high - 2 * middle + low) / STEP**2


@dataclass(frozen=True, eq=False)
class ShapeEffects:
    """First and second derivatives in log θ, at fixed η, of L and its derivatives in η."""

    half_deviance: tuple[Floats, Floats]
    slope: tuple[Floats, Floats]
    weight: tuple[Floats, Floats]
    weight_slope: tuple[Floats, Floats]

    @classmethod
    def at(cls, family: Family, response: Response, eta: Floats) -> ShapeEffects:
        mu, slope = family.link.mean_and_slope(eta)
        values = []
        for other in (reshaped(family, -STEP), family, reshaped(family, STEP)):
            first = response.weights * (mu - response.y) * slope / other.variance(mu)
            half_deviance = np.array(other.deviance(response, mu) / 2)
            values.append((half_deviance, first, *weight_derivatives(other, response, eta)[:2]))
        return cls(*(differences(*three) for three in zip(*values, strict=True)))


class Sensitivity:
    """Derivatives at one `Mode`.

    Attributes
    ----------
    pulls : the columns Sⱼβ
    beta : the columns βⱼ = −H⁻¹(Sⱼβ + ∂L′/∂ψⱼ)
    """

    def __init__(
        self, likelihood: Likelihood, mode: Mode, E: Floats, membership: Floats, free_shape: bool
    ) -> None:
        self.mode, self.E = mode, E
        self.rows = likelihood if isinstance(likelihood, Rows) else None
        self.members = np.hstack([membership, np.zeros((len(E), int(free_shape)))])
        self.pulls = self._penalised(mode.beta)
        self.shape: ShapeEffects | None = None
        forces = self.pulls.copy()
        if free_shape:
            assert self.rows
            self.shape = ShapeEffects.at(*self._family_at_mode)
            forces[:, -1] = self.rows.transpose_dot(self.shape.slope[0])
        self.beta = -self.solve(forces)
        self.curvature = -forces.T @ self.beta
        """βⱼ'Hβₖ"""

    @property
    def _family_at_mode(self) -> tuple[Family, Response, Floats]:
        assert self.rows
        assert self.mode.state
        return self.rows.problem.family, self.rows.problem.response, self.mode.state.eta

    def _penalised(self, vector: Floats) -> Floats:
        """The columns Sⱼ · vector."""
        return self.E.T @ (self.members * (self.E @ vector)[:, None])

    def solve(self, values: Floats) -> Floats:
        return self.mode.root @ (self.mode.root.T @ values)

    @cached_property
    def eta(self) -> Floats:
        """The rows ηⱼ."""
        assert self.rows
        change = (self.rows.transform @ self.beta).T
        return np.hstack(list(self.rows.problem.X.map_blocks(lambda _, block: change @ block.T)))

    @cached_property
    def observed(self) -> Three:
        return weight_derivatives(*self._family_at_mode)

    def chain(self, c: Floats, second: Floats, mixed: Floats | None, own: Floats | None) -> Floats:
        """Σ cᵢ fᵢ,ⱼₖ but for the part through ηⱼₖ, given f's second partials in η and log θ."""
        total = (self.eta * (c * second)) @ self.eta.T
        if mixed is not None and own is not None:
            across = self.eta @ (c * mixed)
            total[-1] += across
            total[:, -1] += across
            total[-1, -1] += c @ own
        return total

    def along(self, direction: Floats) -> Floats:
        """The matrix of direction'βⱼₖ."""
        a = self.solve(direction)
        cross = self._penalised(a).T @ self.beta
        total = cross + cross.T + np.diag(a @ self.pulls)
        if self.rows:
            shape = (self.shape.weight[0], self.shape.slope[1]) if self.shape else (None, None)
            total += self.chain(self.rows.dot(a), self.observed[1], *shape)
        return -total

    def hessian_change(self, root: Floats, *, expected: bool = False) -> HessianChange:
        """The derivatives of X'WX + S, with the observed or the expected information in W."""
        weights = None
        if self.rows and expected and not self.rows.problem.family.is_canonical:
            weights = weight_derivatives(*self._family_at_mode, expected=True)
        elif self.rows:
            weights = self.observed
        return HessianChange(self, root, weights)


class HessianChange:
    """Traces of products of K = TT' with Hⱼ = X'WⱼX + Sⱼ and Hⱼₖ, T being `root`.

    A method that takes a matrix `mix`, C, uses B = TCC'T' in place of one K. Without `weights`, H
    is the penalty alone.
    """

    def __init__(self, change: Sensitivity, root: Floats, weights: Three | None = None) -> None:
        self.change, self.root, self.weights = change, root, weights
        self.mapped = change.E @ root

    @cached_property
    def _weight_changes(self) -> Floats:
        assert self.weights
        changes = self.change.eta * self.weights[1]
        if self.change.shape:
            changes[-1] += self.change.shape.weight[0]
        return changes

    @cached_property
    def _over_rows(self) -> tuple[Floats, Floats | None]:
        """The diagonal of XKX', and the matrices T'X'WⱼXT unless they are negligible."""
        rows, state = self.change.rows, self.change.mode.state
        assert rows
        assert state
        X, transform = rows.problem.X, rows.transform @ self.root
        if X.shape[0] > max(_EXACT_HESSIAN_ROWS, _EXACT_HESSIAN_ROWS_EACH * X.shape[1]):
            return X.row_norms(transform), None
        # Weighted, these columns are near orthonormal, so single precision is ample for a Hessian.
        unit = float(state.w.mean())
        changes = (self._weight_changes / unit).astype(np.float32)
        transform = transform.T * np.sqrt(unit)

        def of_block(span: slice, block: Floats) -> tuple[Floats, Floats]:
            Z = transform @ block.T
            single = Z.astype(np.float32)
            grams = [symmetric_product(single * w, single) for w in changes[:, span]]
            return np.einsum("ij,ij->j", Z, Z) / unit, np.array(grams)

        leverages, total = [], np.zeros((len(changes), len(transform), len(transform)))
        for diagonal, grams in X.map_blocks(of_block):
            leverages.append(diagonal)
            total += grams
        return np.concatenate(leverages), total

    def penalty_traces(self, mix: Floats | None = None) -> Floats:
        """tr(BSⱼ)."""
        mapped = self.mapped if mix is None else self.mapped @ mix
        return (mapped**2).sum(axis=1) @ self.change.members

    def traces(self, mix: Floats | None = None) -> tuple[Floats, Floats]:
        """tr(BHⱼ) and tr(BHⱼₖ)."""
        change, first = self.change, self.penalty_traces(mix)
        second = np.diag(first)
        if change.rows is None or self.weights is None:
            return first, second
        if mix is None:
            h = self._over_rows[0]
        else:
            h = change.rows.problem.X.row_norms(change.rows.transform @ self.root @ mix)
        shape = change.shape
        partials = (shape.weight_slope[0], shape.weight[1]) if shape else (None, None)
        second += change.chain(h, self.weights[2], *partials)
        second += change.along(change.rows.transpose_dot(h * self.weights[1]))
        return first + self._weight_changes @ h, second

    def products(self, mix: Floats | None = None, *, penalty_last: bool = False) -> Floats:
        """tr(KHⱼBHₖ), or with `penalty_last` tr(KHⱼBSₖ)."""
        members, left = self.change.members, self.mapped
        grams = None if self.weights is None else self._over_rows[1]
        right = left if mix is None else left @ mix
        total = members.T @ ((left @ left.T) * (right @ right.T)) @ members
        if grams is None:
            return total
        inner = grams if mix is None else grams @ mix
        mixed = ((left @ inner) * right).sum(axis=2) @ members
        if penalty_last:
            return total + mixed
        flat = inner.reshape(len(inner), -1)
        return total + mixed + mixed.T + flat @ flat.T
