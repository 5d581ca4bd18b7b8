"""Cleveland and Grosse's (1991) k-d tree, and cubic blending between its vertices."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.smoothers.halving import Halving, keeping_ties
from nbglm.core.smoothers.local import Sparse

# The paper asks only for a box a little larger than the data, and for fewer local fits than there
# are rows. The sizes are those that R's fits report, as tests/oracle/loess_tree.R records them.
_MARGIN = 0.005  # of the range, on each side: `kd$vert` for x from 0 to 10 is −0.05 to 10.05
_LEAST_ROOM = 200  # `kd$parameter` never shows more cells or vertices than this, or than the rows


@dataclass(frozen=True)
class Blend:
    """The surface at point i is Σⱼ weights[j, :, i] · (value and slopes at vertices[j, i])."""

    vertices: Ints
    weights: Floats

    def dot(self, at_vertices: Floats) -> Floats:
        """The surface, from the value and slopes of vertex after vertex."""
        table = at_vertices.reshape(-1, self.weights.shape[1])
        return np.einsum("jki,jik->i", self.weights, table[self.vertices])

    def to_sparse(self, n_vertices: int) -> Sparse:
        """The same map as a matrix."""
        count, outputs, n = self.weights.shape
        columns = self.vertices.T[:, :, None] * outputs + np.arange(outputs)
        entries = self.weights.transpose(2, 0, 1).ravel()
        pointers = np.arange(n + 1) * count * outputs
        shape = (n, n_vertices * outputs)
        return scipy.sparse.csr_matrix((entries, columns.ravel(), pointers), shape)


@dataclass(frozen=True)
class Tree:
    """Boxes that tile the predictors' range.

    Cell i is cut at `cuts[i]` across `axes[i]` into cells `children[i]` and the next, or is a leaf
    if `children[i]` is 0. `corners[i]` numbers its vertices, the last axis changing fastest.
    """

    vertices: Floats
    corners: Ints
    axes: Ints
    cuts: Floats
    children: Ints

    def contains(self, points: Floats) -> Bools:
        """Which points lie in the outermost box."""
        lower, upper = self.vertices[self.corners[0, [0, -1]]]
        return ((points >= lower) & (points <= upper)).all(axis=1)

    def blend(self, points: Floats) -> Blend:
        """How the vertices make up the surface at `points`."""
        n, dimension = points.shape
        corners = self.corners[self._leaves(points)]
        lower, upper = self.vertices[corners[:, 0]], self.vertices[corners[:, -1]]
        level, slope = _hermite(points, lower, upper)
        vertices, weights = [], []
        # Tensor-product Hermite interpolation with no cross derivatives.
        for corner, sides in enumerate(product((0, 1), repeat=dimension)):
            factors = [level[side, :, axis] for axis, side in enumerate(sides)]
            columns = [np.prod(factors, axis=0)]
            for axis, side in enumerate(sides):
                others = factors[:axis] + factors[axis + 1 :]
                columns.append(np.prod([slope[side, :, axis], *others], axis=0))
            vertices.append(corners[:, corner])
            weights.append(np.array(columns))
        if dimension == 2:
            # A Coons patch: the blends between opposite edges, less the tensor product. An edge
            # takes in the vertices of the cells across it, so the surface has no seams.
            weights = [-weight for weight in weights]
            for axis, side in product((0, 1), repeat=2):
                ends = self._edge(points, corners, axis, side)
                along = 1 - axis
                edge_level, edge_slope = _hermite(points[:, along], *self.vertices[ends, along])
                for end in (0, 1):
                    weight = np.empty((3, n))
                    weight[0] = level[side, :, axis] * edge_level[end]
                    weight[1 + along] = level[side, :, axis] * edge_slope[end]
                    weight[1 + axis] = slope[side, :, axis] * edge_level[end]
                    vertices.append(ends[end])
                    weights.append(weight)
        return Blend(np.array(vertices), np.array(weights))

    def _leaves(self, points: Floats) -> Ints:
        cells, rows = np.zeros(len(points), np.intp), np.arange(len(points))
        while (children := self.children[cells]).any():
            above = points[rows, self.axes[cells]] > self.cuts[cells]
            cells = np.where(children > 0, children + above, cells)
        return cells

    def _edge(self, points: Floats, corners: Ints, axis: int, side: int) -> Ints:
        """The nearest vertices on either hand of each point, along one edge of its cell."""
        along = 1 - axis
        faces = np.moveaxis(np.arange(4).reshape(2, 2), axis, 0)
        own = corners[:, faces[side]].T
        across = points.copy()
        edge = self.vertices[own[0], axis]
        across[:, axis] = np.nextafter(edge, np.inf) if side else edge
        other = self.corners[self._leaves(across)][:, faces[1 - side]].T
        nearer = (self.vertices[other, along] - self.vertices[own, along]) * [[1], [-1]] > 0
        return np.where(nearer, other, own)


def _hermite(x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The cubic weights of the values, and of the slopes, at the two ends of an interval."""
    width = upper - lower
    u = (x - lower) / width
    v = 1 - u
    level = np.array([v * v * (1 + 2 * u), u * u * (1 + 2 * v)])
    return level, np.array([u * v * v, -u * u * v]) * width


def build_tree(X: Floats, capacity: int, axes: list[int], halve: Halving = keeping_ties) -> Tree:
    """Halve cells across their widest of `axes` until none holds more than `capacity` rows.

    No column of X may be constant.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    # However large the mean, the box must reach past the data, or a cut could fall on its face.
    margin = np.maximum(_MARGIN * (high - low), np.spacing(np.maximum(abs(low), abs(high))))
    # Tied rows are parted by their other columns, so that the order of the rows does not matter.
    X = X[np.lexsort(X.T)] if halve is not keeping_ties else X
    numbers: dict[tuple[float, ...], int] = {}

    def corners_of(box: list[tuple[float, float]]) -> list[int]:
        return [numbers.setdefault(corner, len(numbers)) for corner in product(*box)]

    box = list(zip((low - margin).tolist(), (high + margin).tolist(), strict=True))
    cells, corners = [(box, X[:, axes].T)], [corners_of(box)]
    splits = []
    room = max(_LEAST_ROOM, len(X))
    for box, members in cells:
        splits.append((0, 0.0, 0))
        # A cut adds two cells, and at most the corners of one face.
        crowded = max(len(cells) + 2, len(numbers) + 2 ** (len(box) - 1)) > room
        if members.shape[1] <= capacity or crowded:
            continue
        widest = int(np.argmax(np.ptp(members, axis=1))) if len(axes) > 1 else 0
        members = members[:, np.argsort(members[widest], kind="stable")]
        count = halve(members[widest])
        axis, cut = axes[widest], float(members[widest, count - 1])
        if cut in box[axis]:  # one half would have no width
            continue
        splits[-1] = (axis, cut, len(cells))
        for sides, part in (
            ((box[axis][0], cut), members[:, :count]),
            ((cut, box[axis][1]), members[:, count:]),
        ):
            half = [*box[:axis], sides, *box[axis + 1 :]]
            cells.append((half, part))
            corners.append(corners_of(half))
    cut_axes, cuts, children = (np.array(column) for column in zip(*splits, strict=True))
    return Tree(np.array(list(numbers)), np.array(corners), cut_axes, cuts, children)
