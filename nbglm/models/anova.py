"""The comparison of nested fits."""

from __future__ import annotations

from typing import Any

from nbglm.display.displayed import Displayed
from nbglm.errors import ArgumentTypeError
from nbglm.models.fits.selectable import Steps


def anova(*fits: Any, test: str | None = None) -> Displayed:
    """Test each fit against the one before it. Given one fit, test its terms.

    The fits must be nested, and made from the same response on the same rows.

    Parameters
    ----------
    *fits
        Results of `lm`, `glm`, `gls`, `gam`, `backfit` or `loess`.
    test : {"Chisq", "LRT", "F", "Rao", "Cp", "none"}, optional
        By default "Chisq" (the same as "LRT") where the family fixes the dispersion, and "F"
        where it is estimated.

    Examples
    --------
    >>> from nbglm import anova, datasets, lm
    >>> cars = datasets.load("cars")
    >>> print(anova(lm("dist ~ speed", cars), lm("dist ~ poly(speed, 2)", cars)))
    Analysis of Variance Table
    <BLANKLINE>
    Model 1: dist ~ speed
    Model 2: dist ~ poly(speed, 2)
      Res.Df   RSS Df Sum of Sq     F Pr(>F)
    1     48 11354
    2     47 10825  1    528.81 2.296 0.1364
    """
    strangers = [type(fit).__name__ for fit in fits if not hasattr(fit, "_anova_with")]
    if any(isinstance(fit, Steps) for fit in fits):
        raise ArgumentTypeError("step() returns the search. Its model is step().fit.")
    if strangers or not fits:
        raise ArgumentTypeError(
            f"anova takes fitted models, not {strangers[0] if fits else 'nothing'}. "
            'Write anova(small, large), and name any test: test="F".'
        )
    if len(fits) > 1:
        return fits[0]._anova_with(fits[1:], test, None)
    if not hasattr(fits[0], "anova"):
        raise ArgumentTypeError("This fit has no terms to test. Give anova a second, larger fit.")
    return fits[0].anova(test)
