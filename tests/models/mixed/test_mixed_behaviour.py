"""What mixed models do beyond R's numbers: trouble, prediction, resampling and display."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nbglm
from nbglm import anova, bootstrap_test, datasets, glm, glmer, lm, lmer
from nbglm.errors import (
    ArgumentError,
    DataError,
    FitError,
    FitWarning,
    FormulaError,
    LimitError,
    SeparationWarning,
)
from tests.support import assert_close, refit

quiet = pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")


@pytest.fixture
def balanced():
    """Six groups of five, whose means differ by less than chance would have them."""
    noise = np.random.default_rng(1).normal(size=(6, 5))
    y = noise - 0.7 * noise.mean(axis=1, keepdims=True)
    return pd.DataFrame({"y": y.ravel(), "g": np.repeat(np.arange(6), 5)})


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("(x || g)", ["(1 | g)", "(0 + x | g)"]),
        ("(x - 1 | factor(w))", ["(0 + x | factor(w))"]),
        ("(1 | a/g/t)", ["(1 | t:(g:a))", "(1 | g:a)", "(1 | a)"]),
        ("(1 | h:t) + (1 | h:t)", ["(1 | h:t)"]),
    ],
)
@quiet
def test_random_terms_are_written_out(right, labels, sim):
    assert [term.bar.label for term in lmer(f"y ~ {right}", sim)._model.random] == labels


@pytest.mark.parametrize(
    ("formula", "error", "words"),
    [
        ("y ~ x", FormulaError, "no random term"),
        ("y ~ x + 1 | g", FormulaError, "go in brackets"),
        ("y ~ x * (1 | g)", FormulaError, "can only be added"),
        ("y ~ (1 | g + h)", FormulaError, "For crossed factors"),
        ("y ~ (1 | g | h)", FormulaError, "For nested groups"),
        ("y ~ (0 | g)", FormulaError, "nothing is left"),
        ("y ~ (offset(z) | g)", FormulaError, "among the fixed terms"),
        ("y ~ (1 | gg)", FormulaError, 'no column "gg"'),
        ("y ~ (1 | one)", DataError, "only one level"),
        ("y ~ (1 | row)", DataError, "one row for each"),
        ("y ~ (x | pair)", DataError, "240 random effects for 240 rows"),
        ("y ~ (x + I(2 * x) | g)", DataError, "combination of its others"),
        ("I(2 * x) ~ x + (1 | g)", FitError, "exactly"),
    ],
)
def test_a_bad_model_is_explained(formula, error, words, sim):
    with pytest.raises(error, match=words):
        lmer(formula, sim.assign(one=1, row=range(240), pair=np.arange(240) // 2))


@pytest.mark.parametrize("name", ["lm", "glm", "gam", "rlm", "multinom", "polr"])
def test_other_models_point_here(name, sim):
    with pytest.raises(FormulaError, match="lmer, or with glmer"):
        getattr(nbglm, name)("w ~ x + (1 | g)", sim)


def test_glmers_arguments_are_checked(sim):
    for family, words in [("gaussian", "Use lmer"), ("quasipoisson", "overdispersion")]:
        with pytest.raises(ArgumentError, match=words):
            glmer("k ~ (1 | g)", sim, family)
    with pytest.raises(ArgumentError, match="one scalar"):
        glmer("k ~ (x | g)", sim, "poisson", n_agq=5)


def test_a_huge_crossed_design_is_refused_with_its_size():
    row = np.arange(60_000)
    data = {"y": np.sin(row), "a": row // 3, "b": (row + 1) // 3}
    with pytest.raises(LimitError, match=r"20,000 × 20,000 .* GB"):
        lmer("y ~ (1 | a) + (1 | b)", data)


def test_a_singular_fit_is_named_and_is_least_squares(balanced):
    with pytest.warns(FitWarning, match=r"singular: \(1 \| g\) has a variance of zero"):
        fit = lmer("y ~ (1 | g)", balanced)
    assert (fit.is_singular, fit.converged, fit.icc) == (True, True, 0)
    assert_close(fit.tidy().iloc[0, 1:].drop("df"), lm("y ~ 1", balanced).tidy().iloc[0, 1:], 1e-6)
    low, high = fit.variance_components(conf_int=True).to_frame().iloc[0, -2:]
    y, ratio = balanced["y"].to_numpy().reshape(6, 5), np.geomspace(1e-6, 1e3, 200_001)
    between = 5 * np.sum((y.mean(axis=1) - y.mean()) ** 2)
    within = np.sum((y - y.mean()) ** 2) - between
    variance, total = high**2 / ratio, high**2 / ratio + 5 * high**2
    deviance = 24 * np.log(variance) + 6 * np.log(total) + within / variance + between / total
    assert low == 0
    assert_close(deviance.min() - 30 * (np.log(y.var()) + 1), 3.841459, 1e-4)


def test_variances_that_cannot_be_told_apart_are_named(sim):
    with pytest.warns(FitWarning, match=r"do not determine the variances of \(1 \| h\):"):
        lmer("y ~ h + (1 | h) + (1 | g)", sim)


def test_separation_is_named(sim):
    with pytest.warns(SeparationWarning, match="by f"):
        fit = glmer("k ~ f + (1 | g)", sim.assign(k=sim["k"] * (sim["f"] != "c")), "poisson")
    with pytest.raises(FitError, match="separated"):
        fit.bootstrap()


def test_counts_with_no_overdispersion_give_the_poisson_fit(sim):
    with pytest.warns(FitWarning, match="Use the poisson"):
        fit = glmer("s ~ x + (1 | g)", sim, "negative_binomial")
    assert_close(fit.loglik, fit.update(family="poisson").loglik, 1e-7)


@pytest.mark.parametrize(("shift", "scale"), [(2000, 1), (1e9, 1e4), (0, 1e-8)])
@pytest.mark.parametrize("counts", [False, True])
def test_the_scale_of_a_predictor_changes_nothing(counts, shift, scale, sim):
    fit = glmer("k ~ x + (x | g)", sim, "poisson") if counts else lmer("y ~ x + (x | g)", sim)
    moved = fit.update(data=sim.assign(x=shift + scale * sim["x"]))
    assert_close(moved.predict(), fit.predict(), atol=1e-4)
    assert_close(moved.se["x"] * scale, fit.se["x"], 1e-4)


@pytest.mark.parametrize("size", [10, 1e3, 1e5])
def test_groups_that_dwarf_the_residuals(size, balanced):
    data = balanced.assign(y=balanced["y"] + size * np.sin(balanced["g"]))
    squares = lm("y ~ factor(g)", data).anova().to_frame()["Mean Sq"].to_numpy()
    fit = lmer("y ~ (1 | g)", data)
    variances = fit.variance_components().to_frame()["var_cov"]
    assert_close(variances, [(squares[0] - squares[1]) / 5, squares[1]], 1e-3)
    assert_close(fit.tidy()["df"], 5, 1e-2)


def test_missing_weightless_and_aliased_parts_are_left_out(sim):
    whole = lmer("y ~ x + (1 | g)", sim[10:], weights="w")
    sim.loc[:4, "g"], sim.loc[5:9, "w"] = None, 0
    with pytest.warns(FitWarning, match="aliased"):
        fit = lmer("y ~ x + I(2 * x) + (1 | g)", sim, weights="w", na_action="exclude")
    assert_close([fit.loglik, fit.nobs], [whole.loglik, 230])
    assert_close(fit.tidy().iloc[:2, 1:], whole.tidy().iloc[:, 1:], 1e-4)
    assert fit.fitted.isna().sum() == 5
    assert_close(fit.anova(type=1).to_frame()["F value"]["x"], fit.tidy()["statistic"][1] ** 2)


def test_type_3_does_not_depend_on_the_contrasts(sim):
    fit = lmer("y ~ f * t + (1 | g)", sim)
    other = fit.update(contrasts={"f": "helmert", "t": "SAS"})
    assert_close(other.anova().to_frame()["F value"], fit.anova().to_frame()["F value"], 1e-5)


@pytest.mark.parametrize("right", ["(x || g)", "(x | g) + (1 | h)", "(1 | a/g)"])
def test_new_rows_are_predicted_as_the_old_ones(right, sim):
    fit = lmer(f"y ~ x + offset(z) + {right}", sim)
    assert_close(fit.predict(), fit.fitted)
    assert_close(fit.predict(sim[::-1], se_fit=True)[::-1], fit.predict(se_fit=True))
    assert_close(fit.predict(sim[["x", "z"]], random=False), fit.model_matrix() @ fit.coef + sim.z)


def test_a_new_group_gets_the_population_mean_and_its_spread(sleep):
    new = {"Days": [0, 0], "Subject": ["new", None]}
    with pytest.warns(FitWarning, match='new level "new"'):
        found = sleep.predict(new, se_fit=True)
    between = sleep.variance_components().to_frame()["var_cov"][0]
    assert_close(found.iloc[0], [sleep.coef.iloc[0], np.sqrt(sleep.se.iloc[0] ** 2 + between)])
    assert found.iloc[1].isna().all()
    band = sleep.predict({"Days": [0]}, random=False, interval="confidence")
    assert_close(band[["lwr", "upr"]], sleep.confint(method="wald").iloc[0])
    with pytest.raises(DataError, match="random=False"):
        sleep.predict({"Days": [0]})


def test_simulation_draws_new_groups():
    fit = lmer("Reaction ~ Days + (1 | Subject)", datasets.load("sleepstudy"))
    draws = fit.simulate(2000, seed=1).to_numpy()
    assert_close(draws.mean(axis=1), fit.predict(random=False), 0.02)
    assert_close(np.corrcoef(draws[[0, 1, 10]])[0, 1:], [fit.icc, 0], atol=0.06)


def test_the_bootstrap_keeps_groups_whole(sleep, sim):
    for method in ("parametric", "pairs"):
        assert_close(sleep.bootstrap(method, B=100, seed=1).se, sleep.se, 0.25)
    twice = refit(sleep, rows=np.tile(np.arange(180), 2))
    assert len(twice.ranef["Subject"]) == 36
    with pytest.raises(ArgumentError, match="holds the random effects fixed"):
        sleep.bootstrap("residual")
    with pytest.raises(ArgumentError, match="splits"):
        sleep.bootstrap("pairs", cluster="Days")
    crossed = lmer("y ~ (1 | g) + (1 | h)", sim)
    for work in (lambda: crossed.bootstrap("pairs"), crossed.cross_validate):
        with pytest.raises(ArgumentError, match="crossed"):
            work()
    with pytest.raises(FitError, match="crossed"):
        crossed.bootstrap(B=10, seed=1).confint("bca")


@pytest.mark.parametrize("term", ["x", "ns(x, 2)"])
def test_cross_validation_holds_out_the_outermost_groups(term, sim):
    fit = lmer(f"y ~ {term} + (1 | a/g)", sim)
    out = sim["a"] == "a01"
    want = fit.update(data=sim[~out]).predict(sim[out], random=False)
    assert_close(fit.cross_validate().predictions[out], want, 1e-4)
    with pytest.raises(ArgumentError, match="splits"):
        fit.cross_validate(folds="g")


@quiet
def test_a_variance_of_zero_is_tested_by_the_bootstrap(balanced, herds):
    test = bootstrap_test(lm("y ~ 1", balanced), lmer("y ~ (1 | g)", balanced), 100, seed=1)
    assert (test.statistic, test.p_value) == (0, 1)
    assert 0.5 < (test.replicates == 0).mean() < 0.85
    assert "refitted by maximum likelihood" in str(test)
    pooled = glm(herds.formula.partition(" + (")[0], datasets.load("cbpp"), "binomial")
    test = bootstrap_test(pooled, herds, 20, seed=1)
    assert_close([test.statistic, test.p_value], [2 * (herds.loglik - pooled.loglik), 0])


def test_models_that_are_not_nested_have_no_test(sim):
    small = lmer("y ~ x + (1 | g)", sim)
    for formula in ("y ~ f + (1 | g)", "y ~ x + f + (1 | h)"):
        table = anova(small, lmer(formula, sim))
        assert table.to_frame()["Pr(>Chisq)"].isna().all()
        assert "not nested" in str(table)
        with pytest.raises(DataError, match="special case"):
            bootstrap_test(small, lmer(formula, sim))
    with pytest.raises(DataError, match="numbers of rows"):
        anova(small, small.update(subset="x > 0"))


def test_pooling_runs_from_one_mean_to_each_groups_own(sim):
    fit = lmer("y ~ (1 | g)", sim)
    explorer = fit.explore()["Pooling"]
    assert_close(explorer.result, fit.group_coef["g"], 1e-6)
    (track,) = fit._scenes()["Pooling"]().tracks.values()
    assert_close(track.result(0), [sim["y"].mean()] * 30)
    assert_close(track.result(-1), sim.groupby("g")["y"].mean(), atol=0.02)


def test_plots_and_checks(sleep, herds):
    assert [axes.get_yticklabels()[0].get_text() for axes in sleep.ranef.plot().axes] == ["309"] * 2
    assert "Random effects: Days | Subject" in str(sleep.check(seed=1))
    assert "<img" in herds.ranef._repr_html_()
    assert str(pickle.loads(pickle.dumps(herds)).summary()) == str(herds.summary())


def test_groups_that_are_unanimous_are_named(sim):
    with pytest.warns(SeparationWarning, match="only successes or only failures"):
        glmer("I(g < 'g15') ~ x + (1 | g)", sim, "binomial")


@quiet
def test_a_correlation_is_open_where_a_variance_may_be_zero(balanced):
    fit = lmer("y ~ (x | g)", balanced.assign(x=np.sin(np.arange(30))))
    limits = fit.variance_components(conf_int=True).to_frame()[["conf_low", "conf_high"]]
    assert limits.iloc[2].tolist() == [-1, 1]


def test_drop1_takes_the_arguments_of_its_siblings(sim):
    fit = lmer("y ~ x + f + (1 | g)", sim)
    usual = fit.drop1().to_frame()
    for scope in ("~ .", ". ~ x + f", ["x", "f"]):
        assert fit.drop1(scope, test="Chisq").to_frame().equals(usual)
    assert list(fit.drop1("~ . - x").to_frame().index) == ["<none>", "f"]
    bare = fit.drop1("x", test="none", criterion="bic").to_frame()
    assert list(bare) == ["npar", "BIC"]
    assert_close(bare["BIC"]["x"], fit.update("~ . - x", method="ML").bic, 1e-8)


def test_a_misspelt_bootstrap_argument_is_named(sleep):
    with pytest.raises(TypeError, match="Write B="):
        sleep.bootstrap(nsim=5)


def test_each_groups_panel_has_its_own_line_and_the_typical_one(sleep):
    (panel,) = sleep.plot_groups(groups=308).axes
    typical, own = (line.get_xydata() for line in panel.lines if line.get_linestyle() != "None")
    for points, (a, b) in ((typical, sleep.coef), (own, sleep.group_coef["Subject"].loc["308"])):
        assert_close(points[:, 1], a + b * points[:, 0], 1e-8)
    with pytest.raises(ArgumentError, match='Subject has no level "1"'):
        sleep.plot_groups(groups=[1])


def test_groups_are_drawn_beside_other_factors_and_an_offset(sim):
    fit = glmer("k ~ f + x + (1 | g) + (1 | h)", sim, "poisson", offset=np.log(sim["w"]))
    panels = [panel for panel in fit.plot_groups("x", by="h").axes if panel.lines]
    assert len(panels) == sim["h"].nunique()
