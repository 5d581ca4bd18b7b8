"""The explorer of a fit's iterations: their path on the contours of the likelihood."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from nbglm.contract import Parametric
from nbglm.core.arrays import Floats
from nbglm.core.irls import state_at
from nbglm.display.chart import Axis, Chart, Layer, Line, Points, Rule
from nbglm.display.report import Fact
from nbglm.errors import ArgumentError
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track

Panel: TypeAlias = Callable[[int], Chart]
"""Gives a chart at each step."""
View: TypeAlias = dict[str, Floats]
"""Names one or two axes, each of which is a linear combination of the coefficients."""

_MOST_PAIRS = 10
_MOST_WORK = 3e7  # rows times evaluations of the deviance, over all the pairs
_CONTOURS = 6
_REGION = math.sqrt(-2 * math.log(0.05))  # the root of χ²'s 95% point on 2 df
_ANGLES = np.linspace(0, 2 * np.pi, 145)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def climb_scene(model: Parametric, algorithm: str, start: Floats | None) -> Scene:
    """A track for each pair of coefficients. `start` is iteration 0, if the user gave one."""
    kept = np.flatnonzero(~model.aliased).tolist()
    if not kept:
        raise ArgumentError("This model has no coefficients, so there is nothing to explore.")
    climb = _Climb(model, algorithm, start)
    pairs = [(kept[0],)] if len(kept) == 1 else itertools.combinations(kept, 2)
    most = np.clip(_MOST_WORK // (climb.rays * climb.rings * len(model.mu)), 1, _MOST_PAIRS)
    names = model.frame.design.names
    axes = np.eye(len(names))
    shown = [{names[j]: axes[j] for j in pair} for pair in itertools.islice(pairs, int(most))]
    views = {" against ".join(reversed(view)): view for view in [*climb.centred(), *shown]}
    return Scene(
        f"Iterations of {algorithm}",
        slider="Iteration",
        button="Last step",
        selectors={"Axes": list(views)},
        track=lambda view: climb.track(views[view]),
    )


class _Climb:
    def __init__(self, model: Parametric, algorithm: str, start: Floats | None) -> None:
        self.model, self.problem, self.names = model, model.problem, model.frame.design.names
        self.path = np.array([*([] if start is None else [start]), *model.estimate.path])
        self.numbers = np.arange(len(self.path)) + (start is None)
        self.rays, self.rings = (72, 14) if len(model.mu) <= 2000 else (24, 8)
        self.is_scoring = algorithm == "Fisher scoring"
        deviances, self.solutions = [], []
        for beta in self.path:
            state = state_at(self.problem, beta)
            deviances.append(state.deviance)
            self.solutions.append(self.problem.solve(state.z, state.w))
        self.deviances = np.array(deviances)
        # Under separation the last information all but vanishes, and says nothing of the shape.
        first, last = self.solutions[0].root, model.estimate.solution.root
        ran_off = first.shape == last.shape and np.sum(last**2) > 1e4 * np.sum(first**2)
        self.root = first if ran_off else last
        self.at_maximum = model.converged and not (ran_off or model.is_bias_reduced)
        dispersion = model.dispersion
        self.unit = math.sqrt(dispersion) if 0 < dispersion < math.inf else 1.0
        self.others = [*self._fit_panels(), self._deviance_panel()]

    def centred(self) -> list[View]:
        """Where a line's intercept and slope make a thin ridge, a view that rounds it out."""
        if self.root.shape != (2, 2) or self.names[0] != "(Intercept)":
            return []
        V = self.root @ self.root.T
        if not V[0, 1] ** 2 > 0.8 * V[0, 0] * V[1, 1]:
            return []
        at, slope = float(f"{-V[0, 1] / V[1, 1]:.4g}"), self.names[1]
        return [{f"η at {slope} = {at:g}": np.array([1, at]), slope: np.array([0.0, 1.0])}]

    def track(self, shown: View) -> Track:
        panels = [self._surface(shown) if len(shown) == 2 else self._curve(shown), *self.others]
        frames, last = [], len(self.path) - 1
        for i, number in enumerate(self.numbers.tolist()):
            ending = "converged" if self.model.converged else "not converged"
            fall = self.deviances[i - 1] - self.deviances[i]
            change = f"{'down' if fall > 0 else 'up'} {abs(fall):.3g}" if fall else "no change"
            readout = [
                Fact("Iteration", number, ending if i == last else "" if number else "start"),
                *(Fact(name, axis @ self.path[i]) for name, axis in shown.items()),
                Fact("Deviance", self.deviances[i], change if i else "", digits=7),
            ]
            frames.append(Frame(number, [panel(i) for panel in panels], readout, self._note(shown)))
        return Track(frames, start=0, home=last, result=self._coefficients)

    def _coefficients(self, i: int) -> pd.Series:
        return pd.Series(np.where(self.model.aliased, np.nan, self.path[i]), list(self.names))

    def _note(self, shown: View) -> str:
        notes = []
        if self.root.shape[1] > len(shown):
            notes.append("On the contours, the other coefficients are near their best values.")
        if self.model.is_bias_reduced:
            notes.append("Firth's method climbs a penalised likelihood, so it stops off this peak.")
        if self.problem.family.estimates_theta:
            notes.append("These are the last steps, with θ at its estimate.")
        return " ".join(notes)

    def _rise(self, move: Floats) -> float:
        return state_at(self.problem, self.path[-1] + move).deviance - self.deviances[-1]

    def _surface(self, view: View) -> Panel:
        """Contours of the deviance, found along rays from the last step.

        With axes L and (L·root)' = QR, the move root·Q·u is |u| standard errors long, shows as
        R'u, and takes the other coefficients to the top of the quadratic approximation.
        """
        L = np.array(list(view.values()))
        Q, R = np.linalg.qr((L @ self.root).T)
        moves, points = self.unit * self.root @ Q, L @ self.path.T
        centre = points[:, -1:]
        distances = np.hypot(*np.linalg.solve(self.unit * R.T, points - centre))
        reach = max(distances.max(), _REGION)
        radii = np.geomspace(min(reach / 20, 1), 8 * reach, self.rings)
        angles = np.linspace(0, 2 * np.pi, self.rays, endpoint=False)
        rises = np.array(
            [[self._rise(r * moves @ (np.cos(a), np.sin(a))) for r in radii] for a in angles]
        )
        heights = np.sqrt(np.maximum(rises, 0)) / self.unit

        def contour(height: float) -> Floats:
            found = [_crossing(radii, along, height) for along in heights]
            u = _CIRCLE * np.interp(_ANGLES, angles, found, period=2 * np.pi)
            return np.column_stack([centre + self.unit * R.T @ u, [np.nan, np.nan]])

        farthest = self._rise(moves @ np.linalg.solve(self.unit * R.T, points - centre)[:, 0])
        top = np.fmax(math.sqrt(abs(farthest)) / self.unit, _REGION)
        levels = top * np.arange(1, _CONTOURS + 1) / (_CONTOURS - 1.5)
        lines = np.hstack([contour(level) for level in levels])
        backdrop: list[Layer] = [Line(*lines, color="guide", width=0.4, label="Likelihood")]
        seen = points
        if self.at_maximum:
            region = contour(_REGION)
            backdrop.append(Line(*region, color="truth", width=0.7, label="95% region"))
            seen = np.hstack([points, region])
        x, y = (Axis(name, limits=_roomy(seen[k])) for k, name in enumerate(view))

        def panel(i: int) -> Chart:
            layers = [*backdrop, *self._quadratic(i, L), *_steps(points[0], points[1], i, "Steps")]
            return Chart(layers, x=x, y=y, title="The climb")

        return panel

    def _quadratic(self, i: int, L: Floats) -> list[Layer]:
        """The contour through step i of the quadratic whose peak Fisher scoring goes to next."""
        solution = self.solutions[i]
        if not self.is_scoring or i == len(self.path) - 1 or solution.rank < 2:
            return []
        shape, peak = np.linalg.qr((L @ solution.root).T)[1].T, L @ solution.beta
        radius = np.hypot(*np.linalg.lstsq(shape, L @ self.path[i] - peak, rcond=None)[0])
        x, y = peak[:, None] + radius * shape @ _CIRCLE
        return [
            Line(x, y, color="alert", dashed=True, width=0.6, label="Quadratic approximation"),
            Points(peak[:1], peak[1:], color="alert", shape="ring", label="Its peak"),
        ]

    def _curve(self, view: View) -> Panel:
        """With one coefficient, the whole likelihood is a curve."""
        ((name, along),) = view.items()
        values, margin = self.path @ along, 2 * self.unit * abs(along @ self.root[:, 0])
        grid = np.linspace(*_roomy([*values, values[-1] - margin, values[-1] + margin]), 100)
        scale = -0.5 / self.unit**2
        heights = [scale * self._rise((value - values[-1]) * along) for value in grid]
        curve = Line(grid, heights, color="guide", label="Likelihood")
        reached = scale * (self.deviances - self.deviances[-1])
        return lambda i: Chart(
            [curve, *_steps(values, reached, i, "Steps")],
            x=name,
            y="Relative log-likelihood",
            title="The climb",
        )

    def _deviance_panel(self) -> Panel:
        x, end = Axis("Iteration", integer=True), Rule(y=self.deviances[-1:])
        return lambda i: Chart(
            [end, *_steps(self.numbers.astype(float), self.deviances, i)],
            x=x,
            y="Deviance",
            title="The deviance",
        )

    def _fit_panels(self) -> list[Panel]:
        """The data and each step's curve, if the model is a line in one column."""
        problem = self.problem
        if len(self.names) != 2 or self.names[0] != "(Intercept)" or problem.offset is not None:
            return []
        used = problem.response.weights > 0
        x, y = problem.X.to_array()[used, 1], problem.response.y[used]
        grid = np.linspace(x.min(), x.max(), 100)
        with np.errstate(all="ignore"):
            means = [problem.family.link.mean_and_slope(a + b * grid)[0] for a, b in self.path]
        last = Line(grid, means[-1], color="truth", dashed=True, label="Final fit")
        data = Points(x, y)
        curves = [Line(grid, mean, label="This step") for mean in means]
        heights = Axis("Response", limits=padded([*y[[y.argmin(), y.argmax()]], *means[-1]]))
        return [
            lambda i: Chart([data, last, curves[i]], x=self.names[1], y=heights, title="The fit")
        ]


def _steps(x: Floats, y: Floats, i: int, label: str = "") -> list[Layer]:
    """The path as far as step i, which is marked."""
    return [
        Line(x[: i + 1], y[: i + 1], width=0.8, label=label),
        Points(x[:i], y[:i], color="fit"),
        Points(x[i : i + 1], y[i : i + 1], color="fit", size=1.6),
    ]


def _crossing(radii: Floats, heights: Floats, level: float) -> float:
    """Return where a ray first reaches a level, or NaN if it ends or leaves the valid means first.

    The root of the deviance is nearly linear along a ray, so a few points of it are enough.
    """
    radii, heights = np.append(0, radii), np.append(0, heights)
    k = int(np.argmax(~(heights < level)))
    if k == 0 or not np.isfinite(heights[k]):
        return math.nan
    if heights[k - 1] == 0:
        return float(np.interp(level, heights[k - 1 : k + 1], radii[k - 1 : k + 1]))
    between = np.log([heights[k - 1 : k + 1], radii[k - 1 : k + 1]])
    return math.exp(np.interp(math.log(level), *between))


def _roomy(values: Floats | list[float]) -> tuple[float, float]:
    low, high = padded(values)
    return low - 0.15 * (high - low), high + 0.15 * (high - low)
