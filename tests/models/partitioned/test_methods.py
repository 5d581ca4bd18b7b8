"""What is done with a fit by partition gives what it gives in memory, or says that it cannot."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import nbglm
from nbglm import glm, lm
from nbglm.errors import ArgumentError, DataError, FitWarning
from nbglm.models.partitioned import ranks
from tests.models.partitioned.data import DATA, assert_same, cut
from tests.notebook.test_magic import run

FITS = {
    "lm": lambda data, **more: lm("y ~ g * x + ns(z, 2) + flag", data, weights="w", **more),
    "glm": lambda data, **more: glm(
        "count ~ g * x + z + flag + offset(log(w))", data, "quasipoisson", subset="k < 30", **more
    ),
}


@pytest.fixture(scope="module", params=FITS)
def fits(request):
    make = FITS[request.param]
    return make(cut(DATA), engine="dask", na_action="exclude"), make(DATA, na_action="exclude")


USES = {
    "anova": lambda fit: fit.anova(),
    "type 2": lambda fit: fit.anova("F", type=2),
    "type 3": lambda fit: fit.anova(type=3, vcov="HC1"),
    "nested": lambda fit: nbglm.anova(fit.update("~ . - g:x"), fit),
    "compare": lambda fit: nbglm.compare(fit.update("~ . - flag"), fit),
    "drop1": lambda fit: fit.drop1(),
    "vif": lambda fit: fit.vif(),
    "wald": lambda fit: fit.wald_test("g:x", vcov="HC3"),
    "confint": lambda fit: fit.confint(method="wald"),
    "delta": lambda fit: fit.delta_method("x / flagTRUE"),
    "HC0": lambda fit: fit.robust_vcov("HC0"),
    "HC2": lambda fit: fit.robust_vcov("HC2"),
    "cluster": lambda fit: fit.summary(vcov=fit.robust_vcov(cluster="firm")),
    "two ways": lambda fit: fit.robust_vcov("HC1", cluster="~ factor(firm) + day", fix=True),
    "crossed": lambda fit: fit.robust_vcov(cluster="interaction(g, year)"),
    "means": lambda fit: fit.marginal_means("~ g | flag", type="response"),
    "pairs": lambda fit: fit.marginal_means("~ g", at={"x": 1}).pairs(),
    "trend": lambda fit: fit.marginal_means("~ g", trend="z"),
    "bins": lambda fit: fit.binned_residuals(),
    "bins of a tied column": lambda fit: fit.binned_residuals("year", 12),
    "bins of text": lambda fit: fit.binned_residuals("answer"),
    "bins of levels in use": lambda fit: fit.binned_residuals("factor(-k)"),
    "bins of an expression": lambda fit: fit.binned_residuals("cut(time, 3)"),
    "new rows": lambda fit: fit.predict(DATA.tail(9), "response", interval="confidence"),
    "terms": lambda fit: fit.predict(DATA.tail(9), "terms", se_fit=True),
}


@pytest.mark.parametrize("use", USES)
def test_results_are_those_in_memory(fits, use):
    assert_same(*map(USES[use], fits))


BY_ROW = {
    "fitted": lambda fit, data: fit.fitted,
    "link": lambda fit, data: fit.linear_predictor,
    "hat": lambda fit, data: fit.hat,
    "residuals": lambda fit, data: fit.residuals(),
    "partial": lambda fit, data: fit.residuals("partial"),
    "rstandard": lambda fit, data: fit.rstandard("pearson"),
    "cook": lambda fit, data: fit.cooks_distance(),
    "own rows": lambda fit, data: fit.predict(type="response", se_fit=True),
    "new rows": lambda fit, data: fit.predict(data[data.k < 30], interval="confidence"),
}


@pytest.mark.parametrize("use", BY_ROW)
def test_values_by_row_are_lazy(fits, use):
    lazy = BY_ROW[use](fits[0], cut(DATA))
    assert isinstance(lazy, dd.Series | dd.DataFrame)
    assert_same(lazy.compute(), BY_ROW[use](fits[1], DATA))


def test_lazy_values_line_up_with_the_frame():
    frame = dd.from_pandas(DATA, npartitions=4)
    got = frame.assign(fitted=lm("y ~ z", frame, engine="dask").fitted).compute()
    assert_same(got.fitted, lm("y ~ z", DATA, na_action="exclude").fitted)


def test_prediction_intervals_take_the_rows_weights():
    got, want = lm("y ~ x", cut(DATA), weights="w", engine="dask"), lm("y ~ x", DATA, weights="w")
    assert_same(got.predict(interval="prediction").compute(), want.predict(interval="prediction"))
    options = {"interval": "prediction", "weights": "time"}
    assert_same(got.predict(cut(DATA), **options).compute(), want.predict(DATA, **options))
    with pytest.raises(DataError, match='no column "x"'):
        got.predict(cut(DATA[["z"]]))


def test_bins_of_tied_fitted_values_in_several_rounds(monkeypatch):
    monkeypatch.setattr(ranks, "_MOST_CELLS", 8)
    formula = "binary ~ g + poly(k, 2) + flag"
    got = glm(formula, cut(DATA), "binomial", engine="dask")
    assert_same(got.binned_residuals(), glm(formula, DATA, "binomial").binned_residuals())


@pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")
def test_marginal_means_of_dates_indicators_and_empty_cells():
    formula = "y ~ g * factor(k) + day + binary + I(answer == 'yes'):x + cut(w, 3)"
    got, want = lm(formula, cut(DATA), engine="dask"), lm(formula, DATA)
    assert_same(got.marginal_means("~ g * k"), want.marginal_means("~ g * k"))
    assert str(got.marginal_means("~ w")) == str(want.marginal_means("~ w"))


def test_clusters_are_matched_across_types():
    data = DATA.assign(firm=DATA.firm + 2**60, site=DATA.year.astype(float))
    parts = [data.iloc[:300].astype({"site": int}), data.iloc[300:]]
    frame = dd.from_map(
        lambda number: parts[number], [0, 1], meta=data.iloc[:0], enforce_metadata=False
    )
    got, want = lm("y ~ x", frame, engine="dask"), lm("y ~ x", data)
    for cluster in ("firm", "site"):
        assert_same(got.robust_vcov(cluster=cluster), want.robust_vcov(cluster=cluster))


def test_fits_that_cannot_be_compared():
    fit = lm("y ~ x", cut(DATA), engine="dask")
    with pytest.warns(FitWarning, match="not nested"):
        nbglm.anova(fit, fit.update("~ w + g"))
    assert "Pr(>F)" in nbglm.anova(fit, fit.update("~ poly(x, 2)")).to_frame()
    with pytest.raises(DataError, match="different numbers of rows"):
        nbglm.anova(fit, fit.update("~ . + z"))
    with pytest.raises(DataError, match="different rows, responses"):
        nbglm.anova(fit, fit.update("time ~ . + w"))
    with pytest.raises(ArgumentError, match="one engine"):
        nbglm.anova(fit, lm("y ~ x + w", DATA))
    with pytest.warns(FitWarning, match="differ in their responses"):
        nbglm.compare(fit, lm("time ~ x", DATA))


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.bootstrap(),
        lambda fit: fit.plot(),
        lambda fit: fit.trace(),
        lambda fit: fit.model_matrix(),
        lambda fit: fit.anova("Rao"),
        lambda fit: fit.confint(method="profile"),
        lambda fit: fit.robust_vcov("HAC"),
        lambda fit: fit.robust_vcov("HC3", cluster="firm"),
        lambda fit: fit.robust_vcov(cluster=DATA.firm),
        lambda fit: fit.residuals("quantile"),
        lambda fit: fit.binned_residuals(DATA.x),
        lambda fit: fit.binned_residuals().explore(),
        lambda fit: nbglm.bootstrap_test(fit.update("~ 1"), fit),
    ],
)
def test_what_needs_the_rows_says_so(use):
    with pytest.raises(ArgumentError, match='engine="dask"'):
        use(glm("binary ~ x", DATA, "binomial", engine="dask"))


def test_what_tab_shows_works():
    fit = glm("binary ~ x + g", DATA, "binomial", engine="dask")
    arguments = {"delta_method": ["x^2"], "model_matrix": [DATA]}
    shown = [name for name in dir(fit) if name[0] != "_"]
    for name in shown:
        member = getattr(fit, name)
        result = member(*arguments.get(name, [])) if callable(member) else member
        assert str(result.compute() if isinstance(result, dd.Series) else result)
    assert {"anova", "summary", "predict"} <= set(shown)
    assert not {"plot", "sigma", "simulate"} & set(shown)


def test_the_magic(shell, tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    shell.user_ns.update(frame=cut(DATA), knots=np.array([0.0]))
    body = "small = binary ~ x\nlarge = . ~ . + g + ns(w - 1, knots = knots)"
    for data in ("frame", f'"{tmp_path}/*.parquet"'):
        shown = run(shell, f"%%glm -d {data} -f binomial --engine dask\n{body}")
        assert isinstance(shell.user_ns["large"].fitted, dd.Series)
        assert shown[-1] == run(shell, f"%%glm -d frame -f binomial\n{body}")[-1]
    assert isinstance(shell.user_ns["large"].fitted, pd.Series)
    with pytest.raises(ArgumentError, match="generalized linear models"):
        run(shell, "%%glm -d frame --engine dask\ny ~ s(x)")
