import numpy as np
import pandas as pd
import pytest

from nbglm import datasets, gam, glm, glmer, glmnet, lm, multinom, rlm
from nbglm.errors import ArgumentError, DataError
from tests.support import answers, assert_close

R = answers("checks")
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("case", R["roc"], ids=lambda case: case["formula"])
def test_the_curve_is_procs(case):
    train = case["train"]
    fit = glm(case["formula"], DATA[:train], "binomial", weights=case["weights"], tol=1e-13)
    roc = fit.roc(DATA[train:] if train < len(DATA) else None, level=0.9)
    assert_close([roc.auc_interval[0], roc.auc, roc.auc_interval[1]], case["auc"])
    for name in ("sensitivity", "specificity"):
        assert_close(roc.to_frame()[name], case[name])
    assert_close(roc.best_threshold, case["best"])
    assert_close(roc.confusion(0.4).to_frame(), case["confusion"])


def test_cross_validated_rows_line_up_past_gaps_and_zero_weights():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0), w=DATA["w"] - 1)
    fit = glm("b ~ x", data, "binomial", weights="w", na_action="exclude")
    validation = fit.cross_validate(seed=1)
    held = data.assign(p=validation.predictions).dropna()
    yes, no = held[held["b"] == 1], held[held["b"] == 0]
    wins = (np.sign(np.subtract.outer(yes["p"].to_numpy(), no["p"].to_numpy())) + 1) / 2
    assert_close(fit.roc(validation).auc, np.average(wins, weights=np.outer(yes["w"], no["w"])))
    with pytest.raises(ArgumentError, match="another fit"):
        fit.update("~ . + z").roc(validation)


def test_new_outcomes_are_coded_by_the_fits_levels():
    fit = glm("yes ~ x", DATA, "binomial")
    reordered = DATA.assign(yes=pd.Categorical(DATA["yes"], ["yes", "no"]))
    assert_close(fit.roc(reordered).auc, fit.roc().auc)
    gappy = DATA.assign(yes=DATA["yes"].mask(DATA.index < 2), x=DATA["x"].mask(DATA.index == 2))
    assert_close(fit.roc(gappy).auc, fit.roc(DATA[3:]).auc)
    assert "3 rows" in str(fit.roc(gappy))
    for new, words in [
        (DATA.drop(columns="yes"), 'Add "yes"'),
        (DATA.assign(yes=DATA["yes"].str.upper()), "Code them alike"),
        (DATA[DATA["b"] == 1], "both outcomes"),
    ]:
        with pytest.raises(DataError, match=words):
            fit.roc(new)


def test_weights_that_are_not_counts_have_no_scale():
    small, large = (
        glm("b ~ x", DATA, "quasibinomial", weights=DATA["o"] * k).roc() for k in (1, 7.7)
    )
    assert_close(small.auc_interval, large.auc_interval)


def test_array_weights_do_not_follow_new_rows():
    fit = glm("b ~ x", DATA, "binomial", weights=DATA["w"].to_numpy())
    with pytest.raises(ArgumentError, match="Pass weights="):
        fit.roc(DATA)
    assert_close(fit.roc(DATA, weights="w").auc_interval, fit.roc().auc_interval)


def test_only_a_fit_of_two_outcomes_offers_it():
    assert "roc" in dir(gam("b ~ s(x)", DATA, "binomial"))
    for fit in (lm("b ~ x", DATA), rlm("y ~ x", DATA), glm("k ~ x", DATA, "poisson")):
        assert "roc" not in dir(fit)
        with pytest.raises(ArgumentError, match='family="binomial"'):
            fit.roc()


def test_the_explorer_gives_the_confusion_matrix():
    roc = glm("Kyphosis ~ Age + Start", datasets.load("kyphosis"), "binomial").roc()
    explorer = roc.explore()
    explorer.button.click()
    assert explorer.slider.value == roc.best_threshold
    explorer.slider.value = 0.3
    assert str(explorer.result) == str(roc.confusion(0.3))
    assert list(roc.confusion(1).to_frame()["present"]) == [0, 0]
    with pytest.raises(ArgumentError, match="probability"):
        roc.confusion(50)


@pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")
def test_other_kinds_predict_new_rows_as_they_do_their_own():
    mixed = glmer(
        "cbind(s, w - s) ~ z + (1 | round)", DATA.assign(round=DATA["x"].round()), "binomial"
    )
    assert_close(mixed.roc(DATA.assign(round=DATA["x"].round())).auc, mixed.roc().auc)
    lasso = glmnet("yes ~ x + z", DATA, "binomial", lam=0.02)
    assert_close(lasso.roc(DATA).auc_interval, lasso.roc().auc_interval)
    two = multinom("yes ~ x + z", DATA)
    for roc in (two.roc(), two.roc(DATA)):
        assert_close(roc.auc_interval, glm("b ~ x + z", DATA, "binomial").roc().auc_interval)
    assert not hasattr(multinom("g ~ x", DATA), "roc")


def test_a_confusion_matrix_gives_its_rates_as_numbers():
    roc = glm("Kyphosis ~ Age + Start", datasets.load("kyphosis"), "binomial").roc()
    table = roc.confusion(0.5)
    rates = table.sensitivity, table.specificity, table.precision, table.accuracy
    assert rates == (6 / 17, 59 / 64, 6 / 11, 65 / 81)
    assert np.isnan(roc.confusion(1).precision)
