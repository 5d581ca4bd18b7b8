"""What R cannot answer: exact values, awkward predictors, every kind of model, errors and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbglm
from nbglm import backfit, datasets, gam, glm, gls, hurdle, lm, multinom, polr, rlm, zeroinfl
from nbglm.effects.charts import effect_charts
from nbglm.effects.multiplicity import tukey_critical, tukey_p
from nbglm.errors import DataWarning, FitWarning, NbglmError
from tests.support import assert_close


@pytest.fixture
def d():
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.normal(size=300), "g": rng.choice(list("abc"), 300)})
    d = d.assign(k=rng.integers(0, 6, 300), wide=rng.lognormal(0, 3, 300), e=rng.uniform(1, 4, 300))
    d["y"] = d["x"] + d["k"] + rng.normal(size=300)
    d["count"] = rng.negative_binomial(3, 1 / (2 + np.exp(d["x"] / 2))) * (rng.random(300) > 0.3)
    d["grade"] = pd.cut(d["y"], [-99, 1.5, 3.5, 99], labels=["low", "mid", "high"])
    return d


def effect(fit, *arguments, **options):
    return fit.marginal_effects(*arguments, **options).to_frame()


@pytest.mark.parametrize("k", [2, 3, 10, 200])
@pytest.mark.parametrize("df", [1, 2.5, 12, 500, np.inf])
def test_the_studentized_range(k, df):
    for t in (0.3, 2.5, 4.5):
        want = stats.studentized_range.sf(np.sqrt(2) * t, k, df)
        assert_close(tukey_p(t, k, df), want, 1e-6)
    assert_close(tukey_p(tukey_critical(0.95, k, df), k, df), 0.05)
    assert_close(tukey_p(25, 2, df), 2 * stats.t.sf(25, df), 1e-7, 0)


def test_a_straight_lines_effect_is_its_coefficient(d):
    for fit in (
        lm("y ~ x + g", d),
        rlm("y ~ x + g", d),
        gls("y ~ x + g", d, covariance=np.eye(300) + 0.3),
    ):
        columns = ["estimate", "std_error", "statistic"]
        assert_close(effect(fit)[columns], fit.tidy()[columns][1:], 1e-11)


@pytest.mark.parametrize(
    ("term", "name", "slope"),
    [
        ("log(wide)", "wide", lambda x: 1 / x),
        ("log(wide + 1)", "wide", lambda x: 1 / (x + 1)),
        ("I(1/e)", "e", lambda x: -1 / x**2),
        ("I(x^3)", "x", lambda x: 3 * x**2),
        ("I(k^1.5)", "k", lambda x: 1.5 * x**0.5),
        ("pmax(x - 0.5, 0)", "x", lambda x: x > 0.5),
        ("I(k + 100 * (k > 0) + 50 * (k >= 3) + 9 * (k == 5))", "k", lambda x: 1),
    ],
)
def test_slopes_through_functions(d, term, name, slope):
    fit = lm(f"y ~ {term}", d)
    want = np.mean(slope(d[name])) * np.array([fit.coef.iloc[1], fit.se.iloc[1]])
    got = effect(fit)
    assert_close([got["estimate"][0], got["std_error"][0]], [want[0], abs(want[1])], 1e-4, 0)


def test_slopes_do_not_depend_on_origin_units_or_type(d):
    want = effect(glm("count ~ poly(k, 2) + x", d, "poisson"), "k")[["estimate", "std_error"]]
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(d["k"], "D")
    columns = [d["k"] + 1e6, d["k"].astype("Int64"), d["k"].astype("float32"), days, days.dt.date]
    for column, unit in [*((c, 1) for c in columns), (d["k"] * 1e-9, 1e-9), (d["k"] * 1e9, 1e9)]:
        fit = glm("count ~ poly(k, 2) + x", d.assign(k=column), "poisson")
        assert_close(effect(fit, "k")[list(want)] * unit, want, 1e-4)
        assert fit.marginal_means(trend="k").to_frame()["std_error"][0] > 0


def test_an_infinite_slope_and_a_jump_are_told(d):
    steep = lm("y ~ sqrt(k)", d).marginal_effects()
    assert steep.to_frame()["estimate"].isna().all()
    assert "infinite" in str(steep)
    assert "jumps" in str(lm("y ~ k + I(k > 2)", d).marginal_effects())


def test_a_number_cut_into_classes_is_a_factor(d):
    fit = lm("y ~ cut(x, 3) + k", d)
    assert_close(effect(fit, "x")["estimate"], fit.coef[1:3])
    assert_close(fit.marginal_means("x").against_control().to_frame()["estimate"], fit.coef[1:3])


def test_groups_weights_and_rows_left_out(d):
    fit = glm("count ~ x * g", d, "poisson")
    by = effect(fit, "x", by=["g", "k > 2"])
    sizes = d.groupby(["g", d["k"] > 2]).size().to_numpy()
    assert by["k > 2"].tolist() == ["FALSE", "TRUE"] * 3
    assert_close(np.average(by["estimate"], weights=sizes), effect(fit, "x")["estimate"])
    weighted = glm("count ~ x * g", d, "poisson", weights="k")
    repeated = glm("count ~ x * g", d.loc[d.index.repeat(d["k"])], "poisson")
    columns = ["estimate", "std_error"]
    assert_close(effect(weighted, weighted=True)[columns], effect(repeated)[columns], 1e-6)
    assert "weighted=True" in str(weighted.marginal_effects())


def test_an_offset_may_be_an_array(d):
    fit = glm("count ~ g + x + offset(log(e))", d, "poisson")
    other = glm("count ~ g + x", d, "poisson", offset=np.log(d["e"]))
    for method in ("marginal_means", "marginal_effects"):
        a, b = (getattr(each, method)().to_frame() for each in (fit, other))
        pd.testing.assert_frame_equal(a, b)


@pytest.mark.parametrize(
    "kind",
    [lambda d: glm("count ~ g * h + x", d, "poisson"), lambda d: multinom("grade ~ g * h + x", d)],
)
def test_an_empty_cell_gives_no_number(d, kind):
    d["h"] = d["e"] > 2.5
    with pytest.warns(FitWarning):
        fit = kind(d.query("g != 'c' or not h"))
    effects = effect(fit).groupby(["term", "contrast"], sort=False)["estimate"].first()
    assert effects.isna().tolist() == [False, True, True, False]
    means = fit.marginal_means("g")
    assert (means.to_frame()["estimate"].isna() == (means.to_frame()["g"] == "c")).all()
    assert "cannot be estimated" in str(means)


def test_many_factors_are_averaged_without_their_whole_grid():
    rng = np.random.default_rng(1)
    d = pd.DataFrame(rng.choice(list("abcde"), (400, 25))).add_prefix("f")
    fit = lm("y ~ .", d.assign(y=rng.normal(size=400)))
    assert_close(
        fit.marginal_means("~ 1").to_frame()["estimate"], fit.coef.iloc[0] + fit.coef[1:].sum() / 5
    )


def test_backfitting_gives_its_own_curve_and_no_errors(d):
    fit = backfit("y ~ s(e, 5) + g", d)
    means = fit.marginal_means("e", at={"e": [1.5, 3], "g": "a"})
    assert_close(means.to_frame()["estimate"], fit.predict({"e": [1.5, 3], "g": "a"}))
    slope = (fit.predict(d.assign(e=d["e"] + 1e-6)) - fit.fitted).mean() / 1e-6
    assert_close(effect(fit, "e")["estimate"], slope, 1e-3)
    for result in (means, means.pairs(), fit.marginal_effects()):
        assert result.to_frame()[["std_error", "conf_low"]].isna().all(axis=None)
        assert "gam()" in str(result)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: multinom("grade ~ log(e) * x + g", d),
        lambda d: polr("grade ~ log(e) * x + g", d),
        lambda d: zeroinfl("count ~ x * log(e) | g", d, "negative_binomial"),
        lambda d: hurdle("count ~ x + g | x + offset(log(e))", d),
    ],
)
def test_effects_of_models_without_one_linear_predictor(d, make):
    fit = make(d)
    model, step = fit._model, 1e-5

    def means(**changes):
        return np.atleast_1d(model.mean(model.encode(d.assign(**changes))).mean(axis=0))

    slope = (means(x=d["x"] + step) - means(x=d["x"] - step)) / (2 * step)
    want = [slope, means(g="b") - means(g="a"), means(g="c") - means(g="a")]
    assert_close(effect(fit, ["x", "g"])["estimate"], want, 1e-6)
    assert "e = " in str(fit.marginal_means("g"))
    assert len(fit.plot_effect("x", by="g").axes) >= len(slope)
    assert fit.plot_effect().axes
    plt.close("all")


def test_two_categories_are_a_logistic_regression(d):
    d["high"] = np.where(d["y"] > 3, "yes", "no")
    a, b = multinom("high ~ ns(x, 2) * g", d), glm("I(y > 3) ~ ns(x, 2) * g", d, "binomial")
    columns = ["estimate", "std_error"]
    assert_close(
        effect(a, by="g").query("high == 'yes'")[columns], effect(b, by="g")[columns], 1e-4
    )


def test_the_default_is_the_first_factor_within_those_it_meets(sets):
    fit = lm("mpg ~ wt + factor(cyl) * shape + manual", sets["cars"].query("cyl < 8"))
    assert str(fit.marginal_means()) == str(fit.marginal_means("~ factor(cyl) | shape"))
    line = lm("mpg ~ wt", sets["cars"])
    assert_close(line.marginal_means().to_frame()["estimate"], sets["cars"]["mpg"].mean())
    assert "interaction with shape" in str(fit.marginal_means("cyl"))


def test_slopes_that_the_model_makes_equal_are_not_tested(d):
    means = lm("y ~ ns(x, 3) * k + g + I(e > 2)", d).marginal_means("g", trend="x")
    got = means.pairs().to_frame()
    assert got["p_value"].isna().all()
    assert_close(got[["estimate", "std_error"]], np.zeros(6))


def test_a_gap_that_the_formula_keeps_is_a_level(d):
    fit = lm("y ~ addNA(g)", d.assign(g=d["g"].where(d["g"] != "c")))
    assert_close(fit.marginal_means().to_frame()["estimate"], d.groupby("g")["y"].mean())
    assert_close(effect(fit)["estimate"], fit.coef[1:])


def test_a_best_subset_has_effects(sets):
    fit = nbglm.best_subsets("mpg ~ wt + qsec + factor(cyl)", sets["cars"]).choose(2)
    got = effect(fit).dropna(subset="p_value")
    assert_close(np.sort(got["estimate"]), np.sort(fit.coef[1:]))


def test_leaving_a_splines_range_is_warned_of(d):
    with pytest.warns(DataWarning):
        lm("y ~ bs(x, 4)", d).marginal_means("x", at={"x": [0, 9]})


def test_expressions_in_the_coefficients(sets):
    fit = glm("am ~ wt", sets["cars"], "binomial")
    (a, b), V = fit.coef, fit.vcov.to_numpy()
    got = fit.delta_method("(qlogis(c(0.5, 0.9)) - Intercept) / wt", rhs=3).to_frame()
    doses = (np.array([0, np.log(9)]) - a) / b
    se = [np.sqrt(np.array([1, dose]) @ V @ [1, dose]) / -b for dose in doses]
    assert_close(got[["estimate", "std_error", "statistic"]].T, [doses, se, (doses - 3) / se], 1e-9)
    named = lm("mpg ~ log(hp) * wt + factor(cyl)", sets["cars"])
    parts = {"a": "log(hp):wt", "b": "factor(cyl)6", "c": "2 * log(hp) / 2"}
    got = named.delta_method(parts, vcov="HC3").to_frame()
    want = np.sqrt(np.diag(named.robust_vcov("HC3")))[[5, 3, 1]]
    assert_close(got["std_error"], want, 1e-9)


def test_a_ratio_whose_denominator_is_nearly_zero():
    x = np.array([-2.0, -1, 0, 1, 2])
    fit = lm("y ~ x", {"x": x, "y": x**2 + 1e-5 * x})
    got = fit.delta_method("1 / x").to_frame()
    assert_close(got["std_error"], fit.se["x"] / fit.coef["x"] ** 2, 1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.marginal_means("~ gg"), 'Did you mean "g"'),
        (lambda f: f.marginal_means("~ g | g"), "twice"),
        (lambda f: f.marginal_means("~ g - x"), "name predictors"),
        (lambda f: f.marginal_means("pairwise ~ g"), r"\.pairs\(\)"),
        (lambda f: f.marginal_means("g", at={"g": "z"}), 'levels are "a", "b", "c"'),
        (lambda f: f.marginal_means("g", at={"x": "high"}), "needs numbers"),
        (lambda f: f.marginal_means("g", at={"e": -1}), "not defined at"),
        (lambda f: f.marginal_means("g", at=[1]), "takes a dict"),
        (lambda f: f.marginal_means("g", offset=0), "for a fit with an offset"),
        (lambda f: f.marginal_means("x", trend="g"), "is a factor"),
        (lambda f: f.marginal_means("g", trend="x", type="response"), "marginal_effects"),
        (lambda f: f.marginal_means("g", level=95), "between 0 and 1"),
        (lambda f: f.marginal_means("x").pairs(), "only one mean"),
        (lambda f: f.marginal_means().pairs("holms"), 'Did you mean "holm"'),
        (lambda f: f.marginal_means().against_control("z"), "no level"),
        (lambda f: f.marginal_means().against_control(adjust="tukey"), "all pairs"),
        (lambda f: f.marginal_effects("k"), "not a predictor"),
        (lambda f: f.marginal_effects(by="x"), r"cut\(x, 4\)"),
        (lambda f: f.marginal_effects(by="~ g + k"), "takes a list"),
        (lambda f: f.marginal_effects(by="gg"), "no column"),
        (lambda f: f.delta_method("gbb / x"), 'Did you mean "gb"'),
        (lambda f: f.delta_method("log(e)"), "double brackets"),
        (lambda f: f.delta_method("x > 0"), "must give numbers"),
        (lambda f: f.delta_method("1 + 2"), "no coefficient"),
        (lambda f: f.delta_method("log(-abs(x))"), "no finite value"),
        (lambda f: f.delta_method("x +"), "Write the coefficients"),
        (lambda f: f.delta_method(np.exp), "R expressions"),
    ],
)
def test_errors_name_the_mend(d, call, words):
    with pytest.raises(NbglmError, match=words):
        call(glm("count ~ g + x + e + log(e)", d, "poisson"))


def test_the_wrong_kind_of_model(d):
    with pytest.raises(NbglmError, match="Leave type out"):
        polr("grade ~ g", d).marginal_means(type="link")
    with pytest.raises(NbglmError, match="random effects"):
        gam("y ~ s(x) + s(g, bs='re')", d).marginal_means("g")
    with pytest.raises(NbglmError, match="belongs to a smooth"):
        gam("y ~ s(x)", d).delta_method("`s(x).1`")
    mixed = nbglm.lmer("y ~ x + (1 | k)", d)
    with pytest.raises(NbglmError, match="random effects"):
        mixed.marginal_effects("k")
    assert "andom effects" in str(mixed.marginal_effects())
    assert "andom effects" in str(mixed.marginal_means())
    assert not hasattr(nbglm.loess("y ~ x", d), "marginal_means")


def test_every_result_is_a_table_that_plots(sets):
    fit = glm("breaks ~ wool * tension", sets["warpbreaks"], "poisson")
    means = fit.marginal_means("~ tension | wool", type="response")
    shares = polr("Sat ~ Infl + Cont", datasets.load("housing"), weights="Freq")
    results = [means, means.pairs(), fit.marginal_means("~ 1"), fit.marginal_effects(by="wool")]
    results += [fit.delta_method("exp(woolB)"), shares.marginal_means("~ Infl | Cont")]
    for result in results:
        assert "<table" in result._repr_html_()
        assert "tabular" in result.to_latex()
        assert result.plot().axes
    ax = means.plot(ax=plt.subplots()[1])
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert np.isin(means.to_frame()["estimate"], drawn).all()
    plt.close("all")


def test_a_list_of_names_is_crossed():
    data = datasets.load("warpbreaks").rename(columns={"wool": "the wool"})
    fit = lm("breaks ~ `the wool` * tension", data)
    listed = fit.marginal_means(["the wool", "tension"]).to_frame()
    assert listed.equals(fit.marginal_means("~ `the wool` * tension").to_frame())


def test_others_are_held_where_the_cases_are_commonest():
    housing = datasets.load("housing").assign(number=np.arange(72.0) % 11)
    each = housing.loc[housing.index.repeat(housing["Freq"])]
    formula = "I(Sat == 'High') ~ Infl + Type + Cont + number"
    fits = glm(formula, housing, "binomial", weights="Freq"), glm(formula, each, "binomial")
    counted, single = (
        effect_charts(fit._model, "Infl", None, 0.95, False).charts[0] for fit in fits
    )
    assert "Type = Apartment" in single.subtitle
    assert counted.subtitle == single.subtitle


def test_one_contrast_in_several_groups_has_a_line_for_each():
    fit = lm("breaks ~ wool * tension", datasets.load("warpbreaks"))
    chart = fit.marginal_means("~ wool | tension").pairs()._chart()
    assert (chart.y.label, chart.y.ticks) == ("tension", ["L", "M", "H"])
    assert chart.title.endswith(": A - B")


def test_few_points_are_drawn_larger_than_a_crowd():
    sizes = []
    for formula, name in ("GPA ~ LSAT", "law"), ("art ~ phd", "biochemists"):
        grid = effect_charts(lm(formula, datasets.load(name))._model, None, None, 0.95, True)
        sizes.append(grid.charts[0].layers[1].size)
    assert sizes == [1.1, 0.7]
