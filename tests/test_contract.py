"""What every fit promises, whichever function made it, by the Protocols that its model meets."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import nbglm
from nbglm import backfit, compare, contract, datasets, gam, glm
from nbglm.display.displayed import Displayed
from nbglm.errors import ArgumentError, ArgumentTypeError
from tests.support import assert_close, refit

# A function, its formula and its other arguments. A new kind of model adds a line here.
KINDS = {
    "lm": ("y ~ m + g", {}),
    "glm": ("k ~ m + g + offset(log(e))", {"family": "poisson"}),
    "gls": ("y ~ m + g", {"covariance": np.eye(40) + 0.5}),
    "empirical_logit": ("cbind(s, e) ~ m + g", {}),
    "rlm": ("y ~ m + g", {}),
    "glmnet": ("k ~ m + g + offset(log(e))", {"family": "poisson", "alpha": 0.5, "lam": 0.05}),
    "multinom": ("I(year %% 3) ~ m + g", {}),
    "polr": ("I(year %% 3) ~ m + g", {}),
    "zeroinfl": ("I(over * (year %% 3 > 0)) ~ m + g | m", {}),
    "hurdle": ("I(over * (year %% 3 > 0)) ~ m + g | m", {"family": "negative_binomial"}),
    "gam": ("over ~ s(m, k=5) + g", {"family": "poisson"}),
    "backfit": ("over ~ s(m, 3) + g", {"family": "poisson"}),
    "smooth_spline": ("y ~ m", {"df": 4}),
    "loess": ("y ~ m", {}),
    "lowess": ("y ~ m", {}),
    # The groups are the folds of the test of cross-validation.
    "lmer": ("I(y + 2 * year %% 4) ~ m + g + (1 | I(year %% 4))", {}),
    "glmer": ("I(k + 4 * year %% 4) ~ m + g + (1 | I(year %% 4))", {"family": "poisson"}),
}
# These are in the released surface of every GLM-like fit, and say when they do not apply.
CONDITIONAL = {"press", "odds_ratios", "goodness_of_fit", "basis", "robust_vcov", "dfbetas"}
ARGUMENTS = {"bootstrap": {"B": 5}, "at": {"lam": "min"}}


@pytest.fixture(params=KINDS)
def make(request):
    function, (formula, options) = getattr(nbglm, request.param), KINDS[request.param]

    def fit(data, needs=contract.Model, **more):
        if not more.keys() <= inspect.signature(function).parameters.keys():
            return None
        made = function(formula, data, **options, **more)
        return made if contract.meets(made._model, needs) else None

    return fit


def test_every_kind_of_model_is_listed():
    modules = {name: getattr(getattr(nbglm, name), "__module__", "") for name in nbglm.__all__}
    makers = {name for name, module in modules.items() if module.startswith("nbglm.models")}
    assert makers - {"best_subsets"} == set(KINDS)


def test_a_fit_has_few_ancestors(sim):
    assert sum(k.__module__.startswith("nbglm") for k in type(glm("y ~ x", sim)).__mro__) <= 5


@pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")
def test_what_tab_shows_works_and_the_rest_is_absent(make, sim):
    fit = make(sim)
    shown = {name for name in dir(fit) if not name.startswith("_")}
    first = fit.coef.index[0] if hasattr(fit, "coef") else ""
    arguments = {**ARGUMENTS, "delta_method": {"expression": f"2 * `{first}`"}}
    for name in shown - CONDITIONAL:
        member = getattr(fit, name)
        result = member(**arguments.get(name, {})) if callable(member) else member
        assert not isinstance(result, Displayed) or str(result)
    inherited = {name for kind in type(fit).__mro__ for name in vars(kind) if name[0] != "_"}
    assert not any(hasattr(fit, name) for name in inherited - shown)


def test_brooms_three_frames(make, sim):
    fit = make(sim)
    assert "term" in fit.tidy()
    glance = fit.glance()
    assert list(glance)[-6:] == ["log_lik", "aic", "bic", "deviance", "df_residual", "nobs"]
    assert glance["nobs"].tolist() == [38]
    assert list(fit.augment())[: len(sim.columns) + 2] == [*sim, "fitted", "resid"]
    chances = [f"prob_{name}" for name in getattr(fit, "categories", ())]
    assert list(fit.augment(sim.dropna().head())) == [*sim, "fitted", *chances]
    if contract.meets(fit._model, contract.Linear):
        assert list(fit.augment())[-4:] == ["hat", "sigma", "cooksd", "std_resid"]


def test_values_are_on_the_datas_own_index(make, sim):
    sim.index = [f"row {i % 7}" for i in range(40)]
    fit = make(sim)
    for values in (fit.fitted, fit.predict(), fit.residuals(), fit.augment()):
        assert list(values.index) == list(sim.dropna().index)


def test_exclude_puts_missing_rows_back(make, sim):
    if fit := make(sim, na_action="exclude"):
        for values in (fit.fitted, fit.residuals(), fit.predict(), fit.augment()["resid"]):
            assert pd.DataFrame(values).isna().all(axis=1).tolist() == sim["m"].isna().tolist()


def test_predicting_the_data_gives_the_fitted_values(make, sim):
    fit = make(sim)
    assert_close(fit.predict(sim, "response").dropna(), fit.fitted, rtol=1e-6)
    typical = fit.predict(type="response", random=False) if hasattr(fit, "ranef") else fit.fitted
    assert_close(fit._model.mean(fit._model.encode(sim)), typical, rtol=1e-6)
    if not contract.meets(fit._model, contract.Penalised):
        band = fit.predict(sim, se_fit=True, interval="confidence")
        assert list(band.columns.unique(0)) == ["fit", "se_fit", "lwr", "upr"]
    assert fit.predict(sim[sim["m"].isna()]).isna().all()


def test_a_fit_gives_its_model_matrix(make, sim):
    if fit := make(sim, contract.Indexed):
        X = fit.model_matrix()
        assert (list(X), list(X.index)) == (list(fit.coef.index), list(fit.fitted.index))
        pd.testing.assert_frame_equal(nbglm.model_matrix(fit, sim), X)
        assert_close(X, fit._model.matrix(None).to_array())
        assert fit.predict(sim, "terms").shape == (40, len(fit.terms))


def test_tables_and_tests_agree_with_the_covariance(make, sim):
    if fit := make(sim, contract.Estimated):
        assert_close(fit.se, np.sqrt(np.diag(fit.vcov))[: len(fit.coef)])
        options = {"parametric": True} if hasattr(fit, "edf") else {}
        tidy = fit.tidy(conf_int=True, **options).set_index("term")
        name = fit.confint().index[-1]
        assert_close(tidy.loc[name, ["conf_low", "conf_high"]], fit.confint().loc[name])
        assert_close(fit.wald_test(name).statistic, tidy.loc[name, "statistic"] ** 2)
        assert_close(
            fit.wald_test(name, vcov=4 * fit.vcov).statistic * 4, tidy.statistic[name] ** 2
        )
        ratios = fit.tidy(conf_int=True, exponentiate=True, **options).set_index("term")
        changed = ["estimate", "conf_low", "conf_high"]
        assert_close(ratios[changed], np.exp(tidy[changed]))
        assert_close(ratios.drop(columns=changed), tidy.drop(columns=changed))


def test_a_refit_to_the_same_rows_is_the_fit(make, sim):
    if fit := make(sim, contract.Refitting):
        again = refit(fit, rows=np.arange(38)[::-1])
        assert list(again.fitted.index) == list(fit.fitted.index[::-1])
        assert_close(again.fitted[::-1], fit.fitted, rtol=1e-4)


def test_cross_validation_predicts_each_fold_from_the_others(make, sim):
    if fit := make(sim, contract.Refitting):
        folds = np.arange(40) % 4
        held_out = fit.cross_validate(folds=folds).predictions
        inner = sim[(folds == 0) & sim["m"].between(*sim["m"][folds > 0].quantile([0, 1]))]
        assert len(held_out.dropna()) == 38
        options = {"random": False} if hasattr(fit, "ranef") else {}
        want = make(sim[folds > 0]).predict(inner, "response", **options)
        assert_close(held_out.loc[inner.index], want, 1e-4)


def test_any_fit_can_be_compared(make, sim):
    fit = make(sim)
    table = compare(fit, fit)
    assert table.to_frame().loc["Deviance"].tolist() == [fit.deviance] * 2
    assert all("Observations" in text for text in (str(table), table.to_html(), table.to_latex()))


def test_a_fit_is_immutable_and_apart_from_the_data(make, sim):
    fit = make(sim)
    before = fit.augment().copy()
    sim.loc[:, "m"] = 0.0
    for values in (fit.fitted, fit.coef if hasattr(fit, "coef") else fit.hat):
        values.iloc[0] = 99.0
    with pytest.raises(AttributeError, match="update"):
        fit.fitted = 0
    pd.testing.assert_frame_equal(fit.augment(), before)
    assert str(fit.update().summary()) == str(fit.summary())


def test_a_fit_pickles(make, sim):
    fit = make(sim)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == str(fit.summary())
    assert_close(copy.predict(sim), fit.predict(sim))


def test_update(make, sim):
    if not (fit := make(sim, contract.Estimated)):
        return
    assert "g" not in fit.update("~ . - g").terms
    assert fit.update(subset="year > 1990").nobs == 30
    with pytest.raises(ArgumentTypeError, match='Did you mean "subset"'):
        fit.update(subst="year > 1990")


def test_a_default_display_runs_no_script_and_exports(make, sim):
    fit = make(sim)
    for result in (fit, fit.summary()):
        assert "2 dropped as missing" in result._repr_html_()
        assert "<script" not in result._repr_html_()
        if hasattr(fit, "coef"):
            assert "<table" in result._repr_html_()
            assert "tabular" in result.to_latex()
            assert "|" in result.to_markdown()
    assert "2 dropped as missing" in fit.summary().to_markdown()


def test_anova_of_two_fits_is_a_function_and_not_a_method(make, sim):
    if fit := make(sim, contract.Linear):
        with pytest.raises(ArgumentTypeError, match=r"nbglm.anova\(small, large\)"):
            fit.anova(fit)


@pytest.mark.parametrize("function", [glm, gam, backfit])
def test_theta_is_none_where_the_family_has_none(function, sim):
    assert function("over ~ x", sim, "poisson").theta is None
    assert function("over ~ x", sim, "negative_binomial", theta=2).theta == 2


@pytest.mark.parametrize(("function", "test"), [(gam, "Wald"), (backfit, "Rao")])
def test_additive_fits_take_the_same_arguments(function, test):
    fit = function("mpg ~ s(wt) + s(hp)", datasets.load("mtcars"))
    assert str(fit.anova(test)) == str(fit.anova())
    with pytest.raises(ArgumentError, match=f"get {test} tests"):
        fit.anova("F")
    assert [axes.get_xlabel() for axes in fit.plot(["s(hp)", "s(wt)"]).axes] == ["hp", "wt"]
    assert len(fit.plot("s(hp)").axes) == 1
