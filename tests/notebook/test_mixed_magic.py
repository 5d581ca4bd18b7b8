"""Formulas with random terms in a cell."""

import pytest

from nbglm import anova, compare
from nbglm.errors import FitWarning


def test_random_terms_go_to_lmer_and_glmer(shell):
    cell = "a <- Reaction ~ Days + I(Days > 7 | Days < 1)\nb <- . ~ . + (1 | Subject)"
    shell.run_cell_magic("glm", "-d sleepstudy --show none", cell)
    shell.run_cell_magic("glm", "-d cbpp -f poisson", "c <- incidence ~ period + (1 | herd)")
    a, b, c = (shell.user_ns[name] for name in "abc")
    assert [type(fit).__name__ for fit in (a, b, c)] == ["LmFit", "LmerFit", "GlmerFit"]
    assert anova(a, b).to_frame()["Df"].iloc[1] == 1
    with pytest.warns(FitWarning, match="REML"):
        compare(a, b)
