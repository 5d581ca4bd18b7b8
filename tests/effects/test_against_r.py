"""Marginal means against emmeans, effects against R's predict, and car's delta method."""

import pytest

from nbglm import lm
from tests.support import answers, assert_close

R = answers("effects")
pytestmark = pytest.mark.filterwarnings("ignore:.*(aliased|told apart):nbglm.errors.FitWarning")


def name(case):
    return f"{case['fit']['formula']} {case.get('formula') or case.get('expression') or ''}"


def tolerance(case):
    """Smoothness and variances are found by other searches, and emtrends by a difference."""
    return 1e-3 if case["fit"]["kind"] in ("gam", "lmer", "glmer") else 1e-5


def assert_table(result, want, rtol):
    got = result.to_frame()
    for column in got.columns.intersection(want):
        # R's ptukey is good to about 1e-8, and its qtukey to 1e-4.
        scale = 1e-4 * got["std_error"].max() if column.startswith("conf") else 1e-12
        atol = 1e-7 if column == "p_value" else scale
        assert_close(got[column], want[column], rtol * (10 if column == "p_value" else 1), atol)


@pytest.mark.parametrize("case", R["means"], ids=name)
def test_means_and_their_comparisons(case, fitted):
    means = fitted(case).marginal_means(case["formula"], **dict(case["options"]))
    second = tuple(means.to_frame()[means._compared].iloc[1])
    assert_table(means, case["means"], tolerance(case))
    assert_table(means.pairs(), case["tukey"], tolerance(case))
    assert_table(means.pairs("bonferroni"), case["bonferroni"], tolerance(case))
    assert_table(means.against_control(second), case["holm"], tolerance(case))


@pytest.mark.parametrize("case", R["others"], ids=name)
def test_means_of_categories_and_of_counts_with_extra_zeros(case, fitted):
    """R's errors for these models come from a numerical Hessian."""
    means = fitted(case).marginal_means(case["formula"], **dict(case["options"]))
    assert_table(means, case["means"], 2e-4)
    assert_table(means.pairs(), case["tukey"], 2e-4)


def test_a_balanced_design_gives_tukeys_honest_differences(sets):
    means = lm("breaks ~ wool + tension", sets["warpbreaks"]).marginal_means("tension")
    got = means.pairs(reverse=True).to_frame()
    assert_close(got[["estimate", "conf_low", "conf_high", "p_value"]], R["tukey_hsd"], 1e-6)


@pytest.mark.parametrize("case", R["effects"], ids=name)
def test_average_effects(case, fitted):
    got = fitted(case).marginal_effects(**case["options"]).to_frame()
    assert_close(got["estimate"], case["estimate"], tolerance(case))
    assert_close(got["std_error"], case["std_error"], tolerance(case))


@pytest.mark.parametrize("case", R["delta"], ids=name)
def test_delta_method(case, fitted):
    got = fitted(case).delta_method(case["expression"]).to_frame()
    assert_close(got[["estimate", "std_error"]], [case["estimate"], case["std_error"]], 1e-8, 0)
