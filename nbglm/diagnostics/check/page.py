"""The page: which panels suit a model, and how they are shown together."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nbglm.contract import Linear, Model, Refitting, meets
from nbglm.core.randomness import Seed, entropy_of, generator
from nbglm.diagnostics.binned import BinnedResiduals, SortedResiduals, restore_ties
from nbglm.diagnostics.charts import PANELS
from nbglm.diagnostics.check import distribution, leaning, shape
from nbglm.diagnostics.check.evidence import Evidence, gather, is_exact
from nbglm.diagnostics.check.finding import ALPHA, Finding
from nbglm.diagnostics.counting import is_whole, sizes_and_repeats
from nbglm.display.chart import Chart, ChartGrid, check_panels
from nbglm.display.displayed import Plotted
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import DataError, choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL = (4.4, 3.4)


class Check(Plotted):
    """A page of diagnostics. It displays as its plot.

    `to_frame()` has a row for each panel: `flagged`, `p_value` and the `finding` in words.
    """

    def __init__(
        self, model: Model, findings: Sequence[Finding], notes: list[str], warnings: Sequence[str]
    ) -> None:
        self._formula, self._findings = model.frame.formula, findings
        self._fault = model.fault if warnings and meets(model, Refitting) else ""
        self._notes, self._warnings = notes, warnings

    @property
    def flagged(self) -> list[str]:
        """The names of the panels that found something amiss."""
        return [finding.name for finding in self._findings if finding.flagged]

    def plot(
        self, which: str | Sequence[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Any:
        """Draw the page, or some of its panels.

        Parameters
        ----------
        which : str or list of str, optional
            The names of the panels, as in `flagged`. By default, all.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> page = glm("breaks ~ wool", datasets.load("warpbreaks"), "poisson").check(seed=1)
        >>> len(page.plot("Rootogram").axes)
        1
        """
        if which is None:
            return draw(self._chart(), ax)
        findings = {finding.name: finding for finding in self._findings}
        names = [choose("which", name, findings) for name in np.ravel(which).tolist()]
        check_panels(len(names), "panels")
        return draw(ChartGrid([_panel(findings[name]) for name in names]), ax)

    @property
    def _verdict(self) -> str:
        count, total = len(self.flagged), len(self._findings)
        if self._fault:
            return f"Mend the fit first, which shows {self._fault}"
        if not count:
            return f"None of {total} checks finds fault"
        return f"{count} of {total} checks {'calls' if count == 1 else 'call'} for a look"

    def _chart(self) -> ChartGrid:
        formula = textwrap.shorten(self._formula, 55, placeholder=" …")
        charts = [_panel(finding) for finding in self._findings]
        return ChartGrid(charts, columns=2, title=f"{self._verdict}: {formula}")

    def _describe(self) -> Report:
        findings = self._findings
        columns = [
            Column("flagged", [f.flagged for f in findings], "text", heading="Flagged"),
            Column("p_value", [f.p_value for f in findings], "p_value", heading="p-value"),
            Column("finding", [f.sentence for f in findings], "text", heading="Finding"),
        ]
        names = [finding.name for finding in findings]
        text = [f"{self._verdict}: {self._formula}", ""]
        for finding in findings:
            line = f"{'!!' if finding.flagged else 'ok'}  {finding.name}. {finding.sentence}"
            text += textwrap.wrap(line, 88, subsequent_indent="    ")
        return Report(
            "Model check",
            subtitle=self._verdict.lower(),
            code=self._formula,
            tables=[Table(columns, names, stub="Check", missing="", stars=False, digits=2)],
            notes=self._notes,
            warnings=self._warnings,
            text=[*text, "", *(line for note in self._notes for line in textwrap.wrap(note, 88))],
        )


def _panel(finding: Finding) -> Chart:
    title = f"{'⚠' if finding.flagged else '✓'} {finding.name}"
    return replace(finding.chart, title=title, subtitle=finding.sentence, size=_PANEL)


def check_model(model: Model, seed: Seed, own: Sequence[Finding], warnings: Sequence[str]) -> Check:
    """Do the work of a fit's `check`. A kind of fit may bring panels of its `own`."""
    evidence = gather(model, generator(entropy_of(seed)))
    if is_exact(model) or (evidence.total == model.n and model.df_residual < 2):
        raise DataError(
            "The model fits its rows exactly, or nearly so, which leaves no residuals to check. "
            "Add rows or drop terms."
        )
    found = [shape.overall_shape(evidence), shape.predictor_shape(evidence)]
    found += _about_the_mean(evidence)
    if evidence.outcome != "categorical":
        found.append(leaning.unusual_rows(evidence))
    findings = [f for f in (*found, *own, leaning.collinearity(evidence)) if f is not None]
    return Check(model, findings, _notes(evidence, findings), warnings)


def _about_the_mean(evidence: Evidence) -> list[Finding | None]:
    outcome = evidence.outcome
    if outcome in ("binary", "categorical"):  # the mean is the whole distribution
        return []
    if outcome == "continuous":
        return [
            shape.spread(evidence) if evidence.family else None,
            distribution.normality(evidence) if evidence.has_distribution else None,
        ]
    if not evidence.has_distribution:
        return [shape.spread(evidence)]
    return [
        distribution.dispersion(evidence),
        distribution.rootogram(evidence) if outcome == "count" else None,
    ]


def _notes(evidence: Evidence, findings: Sequence[Finding]) -> list[str]:
    notes = [
        "A check that finds no fault does not prove the model right, least of all on few rows."
    ]
    if sum(finding.flagged for finding in findings) > 1:
        notes = ["One fault can raise several flags. Mend the first, and check again."]
    if any(finding.p_value < 0.05 and not finding.flagged for finding in findings):
        notes.append(f"A flag needs p below {ALPHA}, and a departure large enough to matter.")
    if evidence.total > len(evidence.rows):
        notes.append(
            f"Shape and distribution are judged on a random {len(evidence.rows):,} of the "
            f"{evidence.total:,} observations."
        )
    repeats = sizes_and_repeats(evidence.model)[1]
    if not is_whole(repeats):
        notes.append("The weights are not counts, so each row is taken as one observation.")
    elif repeats.max() > 1:
        notes.append("The weights are taken as the number of times that each row was observed.")
    if evidence.is_mixed:
        notes.append("The residuals are about each group's own prediction.")
    if evidence.is_shrunken:
        notes.append("A penalty adds to the residuals. To judge the family, check a lighter one.")
    return notes


def binary_panels(model: Linear) -> ChartGrid:
    """Return the four panels of `plot` for 0/1 data, which are the same every time."""
    evidence = gather(model, np.random.default_rng(0))
    calibration, predictor = shape.overall_shape(evidence), shape.predictor_shape(evidence)
    rows = leaning.unusual_rows(evidence)
    pairs = SortedResiduals.of(
        restore_ties(evidence.mu), evidence.y - evidence.mu, "Fitted probability"
    )
    charts = [
        _panel(calibration),
        BinnedResiduals(pairs, None)._chart(),
        _panel(predictor) if predictor else PANELS["cooks"](model),
        _panel(rows) if rows else PANELS["residuals"](model),
    ]
    return ChartGrid(charts)
