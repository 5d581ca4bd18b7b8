"""Marginal means (Searle, Speed and Milliken 1980), their comparisons and the interaction plot."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.contract import Indexed, Partitioned, meets
from nbglm.core.arguments import number
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import check_level
from nbglm.display.chart import (
    Axis,
    Band,
    Chart,
    ChartGrid,
    Layer,
    Line,
    Points,
    Rule,
    Segments,
    check_panels,
    level_axis,
    panel_grid,
)
from nbglm.display.report import Report
from nbglm.effects import grid, slopes
from nbglm.effects.estimates import MOST_COLORS, Estimates, one_legend, wald_numbers
from nbglm.effects.multiplicity import adjusted
from nbglm.effects.predictors import (
    find_predictor,
    fixed_predictors,
    leaves_out_random,
    mean_label,
    random_predictors,
    spell,
)
from nbglm.effects.scales import Scale
from nbglm.effects.surface import Explained, Surface
from nbglm.errors import ArgumentError, choose
from nbglm.formula.wording import in_words
from nbglm.inference.covariance import Covariance, read_covariance

_ADJUSTED = {
    "tukey": "P-values and intervals are adjusted by Tukey's method",
    "holm": "P-values are adjusted by Holm's method, and intervals by Bonferroni's,",
    "bonferroni": "P-values and intervals are adjusted by Bonferroni's method",
}
_MOST_BARS = 12  # beyond this many values of a number, the intervals are a band


def marginal_means(
    model: Explained,
    formula: str | Sequence[str] | None,
    type: str | None,
    at: Mapping[str, Any] | None,
    trend: str | None,
    offset: float | None,
    level: float,
    vcov: Any,
    warnings: Sequence[str],
) -> MarginalMeans:
    """Return the result of a fit's `marginal_means`."""
    scale = Scale.of(model) if meets(model, Indexed) else None
    is_undone = _read_type(type, scale, trend)
    surface = Surface(model, on_link=True, is_typical=True)
    compared, within = grid.read_formula(surface, formula)
    names, response = compared + within, model.frame.response_label
    named = [name for name in names if not (surface.categories and name == response)]
    settings = grid.read_settings(surface, named, at)
    label = mean_label(model) if scale is None else scale.response if is_undone else scale.name
    average = surface.average
    if trend is not None:
        trend = find_predictor(model, trend)
        if (x := surface.predictors[trend].as_number(model)) is None:
            raise ArgumentError(
                f'trend needs a number, and "{trend}" is a factor in this model. Compare its '
                f'levels with marginal_means("~ {trend}").pairs().'
            )
        average = partial(slopes.average_slope, surface, x)
    chosen = [*named, *(find_predictor(model, name, list(settings)) for name in at or ()), trend]
    offset = _read_offset(model, offset, chosen)
    notes = _grid_notes(surface, settings, named, offset)
    found = grid.cell_averages(
        surface, settings, named, lambda rows: average(replace(rows, whole_offset=offset))
    )
    levels = {name: settings[name].labels for name in named}
    if surface.categories:  # which come slowest, and are then moved to their place
        levels[response] = surface.categories
        sizes, order = [len(each) for each in levels.values()], [*named, response]
        cells = np.arange(math.prod(sizes)).reshape(sizes, order="F")
        cells = cells.transpose([order.index(name) for name in names]).ravel(order="F")
        found = np.concatenate(found.swapaxes(0, 1))[cells]
    found = found.reshape(-1, found.shape[-1])
    if trend is not None:
        notes += slopes.notes(model, trend, found)
        label = f"Slope of {label} in {trend}"
    elif scale and scale.steps:
        notes.append(
            f"Means and limits are found for {scale.name}, and then transformed back."
            if is_undone
            else f'These are on the scale of {scale.name}; type="response" transforms them back.'
        )
    covariance, null = read_covariance(model, vcov), None if trend is None else 0.0
    numbers = wald_numbers(found, covariance, check_level(level), null, surface)
    codes = grid.crossing([len(levels[name]) for name in names])
    title = "Marginal means" if trend is None else "Marginal trends"
    return MarginalMeans(
        {name: [levels[name][i] for i in own] for name, own in zip(names, codes, strict=True)},
        numbers.mapped(scale.inverse) if scale and is_undone else numbers,
        level,
        _report=Report(
            title, subtitle=label, code=model.frame.formula, notes=notes, warnings=warnings
        ),
        _heading="Slope" if trend else "Probability" if surface.categories else "Mean",
        _axis=label,
        _null=null,
        _groups=within,
        _found=found,
        _surface=surface,
        _covariance=covariance,
        _scale=None if trend else scale,
        _is_undone=is_undone,
    )


def _read_type(type: str | None, scale: Scale | None, trend: str | None) -> bool:
    """Say whether there is a link or transformation to undo, and it is to be undone."""
    type = None if type is None else choose("type", type, ["link", "response"])
    if scale is None and type == "link":
        raise ArgumentError(
            "This model has no single linear predictor, so its means are on the scale of the "
            "response. Leave type out."
        )
    is_undone = type == "response" and scale is not None and bool(scale.steps)
    if is_undone and trend is not None:
        raise ArgumentError(
            "A trend is a slope of the linear predictor. Leave type out, or for slopes of the mean "
            f'use marginal_effects("{trend}", by=...).'
        )
    return is_undone


def _read_offset(model: Explained, given: Any, chosen: Sequence[str | None]) -> float | None:
    """By default the offset is held at its mean, unless a column that it is made of was chosen."""
    frame = model.frame
    if frame.offset is None or not meets(model, Indexed):
        if given is not None:
            raise ArgumentError(
                "offset= is for a fit with an offset and a single linear predictor. Set a "
                'predictor or an exposure with at=, as in at={"exposure": 1}.'
            )
        return None
    if given is not None:
        return number("offset", given, example=0)
    if set(frame.columns_in(frame.design.offsets)).intersection(chosen):
        return None
    return model.means[""] if meets(model, Partitioned) else float(frame.offset.mean())


def _grid_notes(
    surface: Surface,
    settings: Mapping[str, grid.Setting],
    named: Sequence[str],
    offset: float | None,
) -> list[str]:
    model, frame = surface.model, surface.model.frame
    fixed = fixed_predictors(model)
    random = random_predictors(model)
    shown = settings if offset is None else fixed
    others = [name for name in shown if name not in named and name not in random]
    averaged = [name for name in others if len(settings[name].labels) > 1]
    held = [f"{n} = {spell(settings[n].labels[0])}" for n in others if n not in averaged]
    if offset is not None:
        held.append(f"an offset of {offset:.4g}")
    elif frame.array_offset is not None:
        held.append(f"the mean offset, {frame.array_offset.mean():.4g}")
    if random or leaves_out_random(model):
        held.append("random effects of zero")
    notes = [f"Averaged over {in_words(averaged)} with equal weights."] if averaged else []
    notes += [f"At {in_words(held, 8)}."] if held else []
    crossed = [n for n in averaged if grid.interacts(surface, [m for m in named if m in fixed], n)]
    if crossed:
        notes.append(
            f"There is an interaction with {in_words(crossed)}, which these averages hide. Put "
            f'"| {crossed[0]}" in the formula to see it.'
        )
    return notes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginalMeans(Estimates):
    """Marginal means, or trends. `plot()` draws the interaction plot.

    `to_frame()` has a column for each predictor named, then `estimate`, `std_error`, `df`,
    `conf_low` and `conf_high`. Trends also have `statistic` and `p_value`.
    """

    _found: Floats
    _surface: Surface
    _covariance: Covariance
    _scale: Scale | None
    _is_undone: bool

    def pairs(self, adjust: str = "tukey", *, reverse: bool = False) -> Estimates:
        """Compare every two means, within each level of the predictors after the bar.

        With `type="response"`, a log scale gives ratios and a logit scale odds ratios.

        Parameters
        ----------
        adjust : {"tukey", "holm", "bonferroni", "none"}
            How p-values and intervals allow for the number of comparisons.
        reverse : bool
            Whether to take the earlier level from the later, as R's `TukeyHSD` does.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> means = lm("breaks ~ tension", datasets.load("warpbreaks")).marginal_means()
        >>> means.pairs(reverse=True).to_frame()["contrast"].tolist()
        ['M - L', 'H - L', 'H - M']
        """
        adjust, k = choose("adjust", adjust, [*_ADJUSTED, "none"]), len(self._cells())
        size = (k - 1) * self._found.size * 10
        check_limit("cells", size, f"All pairs of {k:,} means need {size:,} numbers")
        pairs = np.array(list(combinations(range(k), 2)))
        return self._compare(pairs[:, ::-1] if reverse else pairs, adjust, "Pairwise comparisons")

    def against_control(self, control: Any = None, *, adjust: str = "holm") -> Estimates:
        """Compare each mean with a control's, within each level of the predictors after the bar.

        Parameters
        ----------
        control : level, or tuple of levels, optional
            One for each predictor before the bar. By default, the first.
        adjust : {"holm", "bonferroni", "none"}
            How p-values and intervals allow for the number of comparisons.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> means = lm("breaks ~ tension", datasets.load("warpbreaks")).marginal_means()
        >>> means.against_control("H").to_frame()["contrast"].tolist()
        ['L - H', 'M - H']
        """
        if str(adjust).casefold() == "tukey":
            raise ArgumentError('Tukey\'s method is for all pairs. Use pairs(), or adjust="holm".')
        adjust, cells = choose("adjust", adjust, ["holm", "bonferroni", "none"]), self._cells(15)
        base = 0
        if control is not None:
            parts = control if isinstance(control, tuple | list) else [control]
            wanted = " ".join(spell(part, 15) for part in parts)
            base = grid.find_level(" × ".join(self._compared), wanted, cells)
        pairs = np.array([(other, base) for other in range(len(cells)) if other != base])
        return self._compare(pairs, adjust, "Comparisons with a control")

    @property
    def _compared(self) -> list[str]:
        return [name for name in self._labels if name not in self._groups]

    def _cells(self, digits: int = 6) -> list[str]:
        """Name the means of one family."""
        columns = [self._labels[name] for name in self._compared]
        k = math.prod(len(set(column)) for column in columns)
        if k < 2:
            raise ArgumentError(
                'There is only one mean to compare. Name a factor, as in marginal_means("~ g"), or '
                'give a number several values, as in at={"x": [1, 2]}.'
            )
        return [" ".join(spell(column[row], digits) for column in columns) for row in range(k)]

    def _compare(self, pairs: Ints, adjust: str, title: str) -> Estimates:
        cells, scale = self._cells(), self._scale
        starts = np.arange(0, len(self._found), len(cells))
        first, second = (np.add.outer(starts, side).ravel() for side in pairs.T)
        a, b = self._found[first], self._found[second]
        # Means that the model makes equal must not be tested on their rounding errors.
        noise = (1e-13 if self._null is None else 1e-8) * (np.abs(a) + np.abs(b))
        differences = a - b
        differences[(np.abs(differences) <= noise)[:, 1:].all(axis=1), 1:] = 0
        numbers = wald_numbers(differences, self._covariance, self._level, 0.0, self._surface)
        numbers = adjusted(numbers, adjust, self._level, len(pairs), len(cells))
        notes = [note for note in self._report.notes if "transform" not in note]
        label = self._axis
        ratio = scale.ratio if scale and self._is_undone else ""
        if scale and ratio:
            unit = scale.per_unit
            numbers = numbers.mapped(lambda v, _: (np.exp(unit * v), unit * np.exp(unit * v)))
            label = scale.ratio_of or label
            notes.append(f"Tests and limits are found for {scale.name}.")
        elif scale and scale.steps:
            label = scale.name
            hint = '; type="response" gives ratios' if scale.ratio else ""
            notes.append(f"The differences are on the scale of {scale.name}{hint}.")
        if is_adjusted := len(pairs) > 1 and adjust != "none":
            each = f" within each level of {in_words(self._groups)}" if len(starts) > 1 else ""
            notes.append(f"{_ADJUSTED[adjust]} for {len(pairs):,} comparisons{each}.")
        cells = [f"({cell})" if set(cell) & set("-/") else cell for cell in cells]
        contrasts = [f"{cells[i]} {'/' if ratio else '-'} {cells[j]}" for i, j in pairs]
        labels = {"contrast": contrasts * len(starts)}
        for name in self._groups:
            labels[name + "_data" * (name == "contrast")] = [self._labels[name][i] for i in first]
        subtitle = f"{label}, by {in_words(self._compared)}"
        return Estimates(
            labels,
            numbers,
            self._level,
            _report=replace(self._report, title=title, subtitle=subtitle, notes=notes),
            _heading=ratio or "Difference",
            _axis=ratio or f"Difference in {label.replace('Slope of', 'the slope of', 1)}",
            _remark=f", adjusted for {len(pairs):,} comparisons" * is_adjusted,
            _null=float(bool(ratio)),
            _is_ratio=bool(ratio),
            _groups=list(labels)[1:],
        )

    def _chart(self) -> Chart | ChartGrid:
        """The first predictor runs along the axis, the second has colours and the rest panels."""
        if not self._labels:
            return super()._chart()
        x, *rest = self._labels
        colored = [name for name in rest if len(set(self._labels[name])) <= MOST_COLORS][:1]
        split = [name for name in rest if name not in colored]
        panels, titles = pd.factorize(pd.Series(self._joined(split)))
        check_panels(len(titles), "levels")
        charts = [self._panel(x, colored, panels == number) for number in range(len(titles))]
        if not split:
            return replace(charts[0], title=self._report.title, subtitle=self._coverage)
        names = ", ".join(split)
        charts = [replace(c, title=f"{names} = {t}") for c, t in zip(charts, titles, strict=True)]
        title = ", with ".join(filter(None, [self._report.title, self._coverage]))
        return panel_grid(one_legend(charts), title, share_y=True)

    def _panel(self, x: str, colored: Sequence[str], shown: Any) -> Chart:
        numbers, (codes, levels) = self._numbers, pd.factorize(pd.Series(self._labels[x]))
        series, titles = pd.factorize(pd.Series(self._joined(colored)))
        is_number = isinstance(self._labels[x][0], float) and len(levels) > 1
        along = np.asarray(self._labels[x] if is_number else codes, dtype=float)
        gap = np.diff(np.unique(along)).min() if len(levels) > 1 else 1.0
        layers: list[Layer] = [] if self._null is None else [Rule(y=[self._null])]
        for color, title in enumerate(titles):
            own = np.flatnonzero(shown & (series == color))
            own = own[np.argsort(along[own])]
            at, mean, low, high = (
                v[own] for v in (along, numbers.estimate, numbers.low, numbers.high)
            )
            if is_number and len(levels) > _MOST_BARS:
                layers += [
                    Band(at, low, high, color=color),
                    Line(at, mean, color=color, label=title),
                ]
                continue
            at = at + gap * min(0.03 if is_number else 0.07, 0.4 / len(titles)) * (
                color - (len(titles) - 1) / 2
            )
            layers += [
                Line(at, mean, color=color, width=0.6),
                Segments(at, low, at, high, color=color),
                Points(at, mean, color=color, label=title, size=1.2),
            ]
        axis = Axis(x) if is_number else level_axis(x, [spell(level) for level in levels])
        if colored and not is_number:  # room for the legend
            axis = replace(axis, limits=(-0.5, 1.2 * len(levels) - 0.5))
        return Chart(layers, x=axis, y=self._axis, legend_title="".join(colored))
