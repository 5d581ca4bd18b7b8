"""A fit's tabs of tables and explorers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from nbglm.core.bases import Spline
from nbglm.models.fits.fit import Fit
from nbglm.models.fits.smoother import Smoother
from nbglm.resampling.replicates import USUAL_B
from nbglm.resampling.running import check_count

if TYPE_CHECKING:
    from nbglm.widgets.scene import Scene
    from nbglm.widgets.tabs import Tabs

_TABLES = {"Summary": "summary", "Anova": "anova"}
_MOST_BOOTSTRAP_ROWS = 10_000
_SMOOTHER_B = 199


class Explorable(Fit):
    """A fit that has an explorer."""

    def explore(self, *, B: int | None = None, seed: int | None = None) -> Tabs:
        """Return a widget with the fit's tables and explorers on tabs.

        The explorers are of smoothness, spline bases, binned residuals and the bootstrap, as they
        apply. Each tab is computed when it is first opened.

        Parameters
        ----------
        B : int, optional
            The number of replicates on the bootstrap tab. By default 999, or 199 for an additive
            model; beyond 10,000 rows the tab is there only if `B` is given.
        seed : int, optional
            The bootstrap's seed.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> tabs = lm("dist ~ speed", datasets.load("cars")).explore(seed=1)
        >>> tabs["Bootstrap"].slider.value = 200
        >>> tabs["Bootstrap"].result.B
        200
        """
        from nbglm.models.explorers.basis import basis_scene
        from nbglm.models.explorers.bins import bins_scene
        from nbglm.models.explorers.smoothness import smoothness_scene
        from nbglm.resampling.explorer import replicates_scene
        from nbglm.widgets.tabs import Tabs

        fit: Any = self  # Its tables, residuals and bootstrap come from the classes beside this.
        scenes: dict[str, Callable[[], Scene]] = {}
        if isinstance(self, Smoother) and self._curves():
            scenes["Smoothness"] = lambda: smoothness_scene(fit)
        bases = self._model.frame.design.bases
        splines = [basis.label for basis in bases if isinstance(basis.functions, Spline)]
        scenes["Binned residuals"] = lambda: bins_scene(fit.binned_residuals())
        if splines:
            scenes["Spline basis"] = lambda: basis_scene([self.basis(term) for term in splines])
        if B is not None or self.nobs <= _MOST_BOOTSTRAP_ROWS:
            usual = _SMOOTHER_B if isinstance(self, Smoother) else USUAL_B
            count = usual if B is None else check_count("B", B)
            scenes["Bootstrap"] = lambda: replicates_scene(fit.bootstrap(B=count, seed=seed))
        return Tabs(
            self.formula,
            tables={title: getattr(self, method) for title, method in _TABLES.items()},
            scenes=scenes,
            first="Smoothness" if "Smoothness" in scenes else "Summary",
        )
