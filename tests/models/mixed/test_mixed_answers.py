"""lmer and glmer against lme4, lmerTest and emmeans."""

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, datasets, glmer, lm, lmer
from tests.support import answers, assert_close

R = answers("mixed")


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: case["call"]["formula"])
def test_a_fit_is_lme4s(case, sim):
    call, want = case["call"], case["answer"]
    fit = (glmer if "family" in call else lmer)(data=sim, **call)
    assert_close(-2 * fit.loglik, want["criterion"], 0, 1e-4)
    assert_close(fit.coef, want["coef"], 0, 2e-4)
    assert_close(fit.se, want["se"], 2e-3)
    assert_close(fit.fitted, want["fitted"], 1e-3, 1e-4)
    components = fit.variance_components().to_frame()
    assert components["group"].tolist() == want["components"]["grp"]
    assert_close(components["sd_cor"], want["components"]["sdcor"], 0, 5e-4)
    effects = pd.DataFrame(want["effects"]).set_index(["grpvar", "term", "grp"])
    ours = fit.ranef.to_frame().set_index(["group", "term", "level"])
    assert list(ours.index) == list(effects.index)
    assert_close(ours, effects, 0, 1e-3)
    if "df" in want:
        assert_close(fit.tidy()["df"], want["df"], 1e-3)
        for kind, table in enumerate(want["anova"], start=1):
            for name, values in table.items():
                assert_close(fit.anova(type=kind).to_frame()[name], values, 1e-3)


def test_the_printed_summary_has_lme4s_lines(sleep):
    ours, theirs = (
        [line.split() for line in lines]
        for lines in (str(sleep.summary()).splitlines(), R["sleep"]["summary"])
    )
    start = theirs.index(["REML", "criterion", "at", "convergence:", "1743.6"])
    assert [row[:1] for row in ours[3:]] == [row[:1] for row in theirs[start:]]
    assert ["Days", "35.07", "5.922", "0.07"] in ours
    assert ours[-3:] == theirs[-3:]


def test_profile_intervals(sleep, herds):
    want = np.array(R["sleep"]["limits"])
    limits = sleep.variance_components(conf_int=True).to_frame()[["conf_low", "conf_high"]]
    assert_close(limits, want[[0, 2, 1, 3]], 1e-4)
    assert_close(sleep.confint(), want[4:], 1e-5)
    limits = herds.variance_components(conf_int=True).to_frame()[["conf_low", "conf_high"]]
    assert_close(np.vstack([limits, herds.confint()]), R["herds"]["limits"], 3e-4)


def test_leverages_residuals_and_groups_coefficients(sleep, herds):
    assert_close(sleep.hat, R["sleep"]["hat"], 1e-4)
    assert_close(sleep.group_coef["Subject"], R["sleep"]["coef"], 1e-4)
    assert_close(herds.deviance, R["herds"]["deviance"], 1e-5)
    assert_close(herds.residuals(), R["herds"]["residuals"], 0, 1e-4)
    assert_close(herds.residuals("pearson"), R["herds"]["pearson"], 0, 1e-4)
    assert (sleep.df_residual, herds.df_residual) == (174, 51)


def test_likelihood_ratios_refit_by_maximum_likelihood(sleep, herds):
    data = datasets.load("sleepstudy")
    table = anova(lmer("Reaction ~ Days + (1 | Subject)", data), sleep, lm("Reaction ~ Days", data))
    assert_close(table.to_frame(), pd.DataFrame(R["sleep"]["anova"]), 1e-5, 0)
    assert "refitted by maximum likelihood" in str(table)
    assert "boundary" in table.to_html()
    assert_close(herds.drop1().to_frame(), pd.DataFrame(R["herds"]["drop1"]), 1e-5, 0)


def test_marginal_means_have_satterthwaites_df(sim):
    means = lmer(data=sim, **R["cases"][1]["call"]).marginal_means("~ f | t")
    for ours, want in [(means, R["means"]), (means.pairs(), R["pairs"])]:
        frame, want = ours.to_frame(), pd.DataFrame(want)
        assert_close(frame[["estimate", "std_error", "df"]], want.iloc[:, :3], 1e-3)
    assert_close(frame["p_value"], want["p.value"], 2e-3)
