"""What every smoother offers to the bootstrap and to the explorers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nbglm.core.arrays import Floats, Ints
from nbglm.models.resampling.bootstrappable import Bootstrappable

if TYPE_CHECKING:
    from typing_extensions import Self

    from nbglm.core.families import Family
    from nbglm.core.response import Response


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
    refit : gives the whole fit at a position, other smooths keeping their smoothing parameters
    """

    curve: Curve
    parameter_name: str
    criterion_name: str
    settings: Sequence[Setting]
    current: int
    optimum: int
    refit: Callable[[int], Any]


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that a smoother was fitted to, and its fit to them."""

    response: Response
    family: Family
    mu: Floats
    hat: Floats
    dispersion: float
    df_residual: float


class Smoother(Bootstrappable, ABC):
    """A fit that contains smooth curves."""

    @property
    def _is_separated(self) -> bool:
        """Whether some of the fit is really infinite, so that a replicate of it has failed."""
        return False

    def _screened(self) -> Self:
        """Return this fit, or for a robust one a least-squares fit with its outliers replaced."""
        return self

    @abstractmethod
    def _curves(self) -> list[Curve]:
        """Return the smooths that can be drawn as curves, each on a grid of about 100 points."""

    @abstractmethod
    def _curve_values(self, curves: Sequence[Curve]) -> Floats:
        """Evaluate this fit along the curves of the fit it was refitted from, end to end.

        The values must be comparable with theirs: a centred term is centred on the original rows.
        """

    @abstractmethod
    def _observations(self) -> Observations:
        """Return what a resampling scheme draws from."""

    @abstractmethod
    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        """Fit again, quickly and without warning, to resampled `rows` or to a new response `y`.

        Both refer to `_observations()`. With `reselect`, smoothness that was chosen from the data
        is chosen again; otherwise it stays. A failure raises an `NbglmError`, or leaves
        `converged` false.
        """

    @abstractmethod
    def _smoothness_path(self, term: str) -> SmoothnessPath:
        """Return about 40 settings of the smooth that `term` names among `_curves()`."""
