import numpy as np
import pytest

from nbglm import glm, lm
from nbglm.errors import ConvergenceWarning, DataWarning, FitWarning, SeparationWarning


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_complete_separation_names_only_the_term_at_fault(link, sim):
    with pytest.warns(SeparationWarning, match='Complete separation by x:.*method="firth"'):
        fit = glm("I(x > 0.1) ~ p + x + g", sim, "binomial", link=link)
    assert len(fit.warnings) == 1
    assert "Complete separation" in fit.summary().to_html()


def test_separation_that_takes_two_terms(sim):
    with pytest.warns(SeparationWarning, match="by x and p:"):
        glm("I(x > 2 * p - 2) ~ x + g + p", sim, "binomial")


@pytest.mark.parametrize(
    ("response", "family"),
    [("b", "binomial"), ("k", "poisson"), ("cbind(s, e)", "quasibinomial"), ("over", "nb")],
)
def test_a_level_with_no_events(response, family, sim):
    sim.loc[sim["g"] == "b", ["b", "k", "s", "over"]] = 0
    count = (sim["g"] == "b").sum()
    with pytest.warns(SeparationWarning, match=f"Quasi-complete separation by g: {count} rows"):
        glm(f"{response} ~ x + g", sim, family)


def test_a_tie_at_the_boundary_is_quasi_complete():
    data = {"x": [1, 2, 3, 3, 4, 5], "y": [0, 0, 0, 1, 1, 1]}
    with pytest.warns(SeparationWarning, match="Quasi-complete separation by x: 4 rows"):
        glm("y ~ x", data, "binomial")


def test_one_separated_row_among_many():
    rng = np.random.default_rng(0)
    n = 200_000
    data = {"x": rng.normal(size=n), "y": rng.integers(0, 2, n), "g": rng.integers(1, 30, n)}
    data["g"][0] = 99
    with pytest.warns(SeparationWarning, match=r"by factor\(g\): 1 row is"):
        glm("y ~ x + factor(g)", data, "binomial")


def test_no_false_alarms(sim):
    x = np.linspace(-50, 50, 201)
    overlap = (x > 0).astype(int)
    overlap[[99, 102]] = 1, 0
    fits = [
        glm("y ~ x", {"x": x, "y": overlap}, "binomial"),
        glm("I(k + 1) ~ factor(year)", sim, "poisson"),
        glm("y ~ x", {"x": [1, 2, 3, 4, 1000], "y": [0, 1, 0, 1, 1]}, "binomial"),
    ]
    assert fits[0].fitted.min() < 1e-15
    assert [fit.warnings for fit in fits] == [[], [], []]


def test_non_convergence(sim):
    with pytest.warns(ConvergenceWarning, match="2 iterations.*max_iter"):
        assert not glm("b ~ x", sim, "binomial", max_iter=2).converged


def test_a_runaway_fit_is_reported_and_newton_mends_it(sim):
    with pytest.warns(ConvergenceWarning):
        glm("b ~ x", sim, "binomial", start=[8, -8])
    mended = glm("b ~ x", sim, "binomial", start=[8, -8], method="newton")
    assert mended.deviance == pytest.approx(glm("b ~ x", sim, "binomial").deviance)


def test_a_fit_at_the_boundary():
    data = {"x": [0, 1, 2, 3, 4, 5], "y": [0, 0, 1, 3, 6, 9]}
    with pytest.warns(FitWarning, match="boundary"):
        glm("y ~ x", data, "poisson", link="identity", start=[1, 1], max_iter=100)


@pytest.mark.parametrize(
    ("formula", "rows", "words"),
    [
        ("y ~ x + I(3 * x)", 40, r"I\(3 \* x\) is aliased"),
        ("y ~ x + p + e + k", 3, r"more columns \(5\) than rows \(3\)"),
        ("y ~ x", 2, "as many coefficients as rows"),
        ("I(0 * y + 0.1) ~ x", 40, "constant"),
        ("I(2 * x + 1) ~ x", 40, "essentially perfect"),
    ],
)
def test_trouble_in_a_linear_model_is_said_and_still_displays(formula, rows, words, sim):
    with pytest.warns(FitWarning) as caught:
        fit = lm(formula, sim.head(rows))
    assert caught[0].filename == __file__
    with pytest.raises(FitWarning, match=words):
        raise caught[0].message
    for result in (fit, fit.summary()):
        assert "Warning" in str(result)
        assert "Warning" in result.to_html()
    assert len(fit.augment()) == len(fit.predict(se_fit=True)) == rows
    assert "Residuals" in str(fit.anova())


def test_a_constant_response_has_no_r_squared(sim):
    with pytest.warns(FitWarning, match="constant"):
        assert np.isnan(lm("I(0 * y + 0.1) ~ x", sim).r_squared)


def test_prediction_for_a_cell_that_was_never_seen():
    data = {"a": list("uuuuvv"), "b": list("ppqqpp"), "y": [1, 2, 4, 3, 7, 9]}
    with pytest.warns(FitWarning, match="aliased"):
        fit = lm("y ~ a * b", data)
    assert fit.predict({"a": ["v"], "b": ["p"]}).item() == pytest.approx(8)
    with pytest.warns(FitWarning, match="1 of the new rows"):
        fit.predict({"a": ["v", "v"], "b": ["p", "q"]})


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("s/e ~ x", "binomial", "trials in weights="),
        ("p ~ x", "poisson", "not whole numbers"),
        ("g ~ x", "binomial", "3 levels"),
    ],
)
def test_doubtful_responses(formula, family, words, sim):
    with pytest.warns(DataWarning, match=words):
        glm(formula, sim, family)


def test_counts_with_no_overdispersion():
    with pytest.warns(FitWarning, match='family="poisson"'):
        glm("y ~ 1", {"y": [4, 5, 5, 6, 5, 4]}, "negative_binomial")


def test_a_response_on_a_tiny_scale_cannot_stop_early_in_silence(sim):
    with pytest.warns(ConvergenceWarning, match="smaller tol"):
        glm("I(p / 1e6) ~ x", sim, link="log")
    tiny, plain = glm("I(p / 1e6) ~ x", sim, link="log", tol=1e-22), glm("p ~ x", sim, link="log")
    assert tiny.coef["x"] == pytest.approx(plain.coef["x"], rel=1e-4)
