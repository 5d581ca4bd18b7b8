import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats

from nbglm import bootstrap, datasets, glm, limits, lm
from nbglm.errors import (
    ArgumentError,
    ArgumentTypeError,
    DataError,
    FitError,
    FitWarning,
    LimitError,
)
from nbglm.resampling import jackknife
from tests.resampling.shared import DATA, INTERVALS, R, assert_as_boot, resamples
from tests.support import assert_close

TIME = DATA["time"].to_numpy()


def test_every_interval_is_boot_ci():
    boot = bootstrap(TIME, np.mean, se=scipy.stats.sem, indices=resamples(70))
    assert_as_boot(boot, R["average"])
    assert isinstance(boot.estimate, float)
    assert list(boot.confint().index) == ["2.5 %", "97.5 %"]


def test_one_table_lists_every_interval_under_the_functions_name():
    table = bootstrap(TIME, np.mean, indices=resamples(70)).summary("all", level=0.9).to_frame()
    assert set(table.index) == {"mean"}
    assert table["Method"].tolist() == ["percentile", "pivotal", "normal", "BCa"]
    assert_close(table[["5 %", "95 %"]], [R["average"][name.lower()] for name in table["Method"]])
    boot = lm("y ~ x", DATA).bootstrap(seed=1)
    rows = boot.summary("all").to_frame().query("Method == 'studentized'")
    assert rows.iloc[:, 1:3].equals(boot.confint("studentized"))


@pytest.mark.parametrize(
    "data",
    [DATA, DATA["time"], pl.from_pandas(DATA), pl.Series(TIME), {"time": TIME}, TIME.tolist()],
    ids=lambda data: type(data).__module__,
)
def test_any_container_gives_the_same_replicates(data):
    def mean(sample):
        return (sample["time"] if hasattr(sample, "columns") else sample).mean()

    boot = bootstrap(data, mean, 20, seed=1, strata=DATA["g"])
    assert_close(boot.replicates, bootstrap(TIME, mean, 20, seed=1, strata=DATA["g"]).replicates)


def test_a_longer_run_begins_with_the_shorter_and_leaves_numpy_alone():
    before = np.random.get_state()[1].copy()
    long, short = (bootstrap(TIME, np.median, B, seed=3) for B in (777, 510))
    assert long.replicates[:510].equals(short.replicates)
    assert long._first(510).confint("bca").equals(short.confint("bca"))
    assert not long.replicates.equals(bootstrap(TIME, np.median, 777, seed=4).replicates)
    assert (np.random.get_state()[1] == before).all()


def test_strata_keep_their_sizes_and_labels_are_aligned():
    with pytest.warns(FitWarning, match="Every replicate equals"):
        boot = bootstrap(DATA, lambda d: d["g"].value_counts(), 50, strata="g", seed=1)
    assert (boot.replicates == boot.estimate).all().all()
    for method in set(INTERVALS) - {"studentized"}:
        assert boot.confint(method, level=0.8).loc["a"].tolist() == [24, 24]
    uneven = pd.Series(["a"] * 21 + ["b"] * 19)
    sorted_anew = bootstrap(uneven, pd.Series.value_counts, 50, seed=1)
    assert (sorted_anew.replicates["a"] < 20).any()


def test_clusters_are_drawn_whole():
    data = DATA.iloc[:-3].assign(members=lambda d: d.groupby("id")["id"].transform("size"))

    def copies(sample):
        each = sample.groupby("id")["members"].agg(lambda m: len(m) / m.iloc[0])
        return [(each % 1).max(), each.sum(), len(sample)]

    boot = bootstrap(data, copies, 20, cluster="id", strata="id > 4", seed=1)
    assert boot.replicates[[0, 1]].drop_duplicates().to_numpy().tolist() == [[0, 14]]
    assert boot.se[2] > 0


def test_stratified_bca_is_scipys_for_two_samples():
    a, b = TIME[:20] ** 2, TIME[20:]
    boot = bootstrap(
        np.append(a, b), lambda v: v[:20].mean() - v[20:].mean(), 9999, seed=1,
        strata=np.arange(70) < 20,
    )  # fmt: skip
    peer = SimpleNamespace(bootstrap_distribution=boot.replicates.to_numpy())
    peer = scipy.stats.bootstrap(
        (a, b), lambda u, v: u.mean() - v.mean(), n_resamples=0, bootstrap_result=peer
    )
    # SciPy reads order statistic (B − 1)α + 1, which is within one rank of (B + 1)α.
    ranks = np.sort(boot.replicates).searchsorted([boot.confint("bca"), peer.confidence_interval])
    assert np.abs(ranks[0] - ranks[1]).max() <= 1


@pytest.mark.parametrize("strata", [None, np.arange(6000) % 3])
def test_a_large_sample_gets_a_grouped_jackknife(strata):
    x = np.random.default_rng(1).lognormal(size=6000)
    calls = []
    boot = bootstrap(x, lambda v: calls.append(1) or v.mean(), 2, seed=1, strata=strata)
    exact = scipy.stats.skew(x) / (6 * np.sqrt(len(x)))
    assert boot._jackknife.result[0] == pytest.approx(exact, rel=0.2)
    assert exact > 0.008
    assert len(calls) <= jackknife._GROUPS + 3


@pytest.mark.parametrize("method", INTERVALS)
def test_monte_carlo_errors_are_the_spread_between_seeds(method):
    fit = lm("time ~ 1", DATA)
    tables = [fit.bootstrap(seed=seed).summary(method).to_frame() for seed in range(60)]
    runs = pd.concat(tables)
    runs["Ends"] = runs[runs[["2.5 %", "97.5 %"]].std().idxmax()]
    for figure, error in [("Std. Error", "MC SE"), ("Ends", "MC Ends")]:
        assert (runs[error] * runs["Std. Error"]).mean() == pytest.approx(
            runs[figure].std(), rel=0.35
        )


def test_failures_are_counted_shown_and_left_out():
    data = pd.DataFrame({"g": ["rare"] + ["usual"] * 19, "y": TIME[:20]})
    rows = resamples(20)
    lost = ~(rows == 0).any(axis=1)
    with pytest.warns(FitWarning, match=f"{lost.sum()} of 199 replicates failed.*KeyError"):
        boot = bootstrap(data, lambda d: d.groupby("g")["y"].sum()["rare"], indices=rows)
    assert boot.failures.sum() == lost.sum()
    assert boot.replicates.isna().tolist() == lost.tolist()
    assert boot.se == pytest.approx(boot.replicates.std())
    assert "failed" in str(boot)
    assert "failed" in boot._repr_html_()


def test_a_fit_inside_a_statistic_fails_by_separation():
    cars = datasets.load("mtcars")
    with pytest.warns(FitWarning, match="separation"):
        inside = bootstrap(cars, lambda d: glm("am ~ wt", d, "binomial").coef, 60, seed=1)
    with pytest.warns(FitWarning, match="separation"):
        direct = glm("am ~ wt", cars, "binomial").bootstrap(B=60, seed=1)
    assert_close(inside.replicates, direct.replicates, rtol=1e-5)


def test_a_small_B_is_pointed_out():
    boot = bootstrap(TIME, np.mean, 30, seed=1)
    with pytest.warns(FitWarning, match="B is too small.*399"):
        assert boot.confint().tolist() == [boot.replicates.min(), boot.replicates.max()]
    assert "too small" in str(boot)
    assert boot.confint("normal").is_monotonic_increasing


def test_bca_of_an_extreme_says_why_it_is_missing():
    with pytest.warns(FitWarning, match="one side of the estimate"):
        assert bootstrap(TIME, np.min, 99, seed=1).confint("bca").isna().all()


def test_a_result_pickles_and_outlives_edits():
    data = DATA.copy()
    boot = bootstrap(data, lambda d: d["time"].mean(), indices=resamples(70))
    data["time"] = 0.0
    replicates = boot.replicates
    replicates[:] = 0.0
    copy = pickle.loads(pickle.dumps(boot))
    assert_close(copy.confint("bca", level=0.9), R["average"]["bca"])
    with pytest.raises(AttributeError):
        boot.B = 3


def test_the_plot_marks_the_estimate_and_the_interval():
    boot = bootstrap(TIME, lambda v: {"mean": v.mean(), "sd": v.std()}, seed=1)
    ends = boot._interval("bca", 0.9).ends
    bars, estimate, interval = boot._charts("sd", ends, "bca", 0.9).layers
    assert bars.height.sum() == 999
    assert estimate.x == [TIME.std()]
    assert_close(interval.x, boot.confint("bca", level=0.9).loc["sd"])
    assert len(boot.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"B": 1}, ArgumentError, "2 or more"),
        ({"B": 9.5}, ArgumentError, "whole"),
        ({"B": limits.replicates + 1}, LimitError, "limits.replicates"),
        ({"seed": -1}, ArgumentError, "seed"),
        ({"n_jobs": 0}, ArgumentError, "n_jobs"),
        ({"indices": resamples(70) + 1}, ArgumentError, "Subtract 1"),
        ({"indices": resamples(69)}, ArgumentError, "70 rows"),
        ({"indices": resamples(70), "B": 5}, ArgumentError, "Leave B out"),
        ({"indices": resamples(70), "strata": "g"}, ArgumentError, "stratum"),
        ({"strata": "g", "cluster": "id"}, DataError, "more than one stratum"),
        ({"strata": np.arange(70)}, DataError, "single member"),
        ({"strata": "ifelse(x > 0, g, NA)"}, DataError, "strata is missing"),
        ({"cluster": np.ones(70)}, DataError, "same value"),
        ({"statistic": "mean"}, ArgumentTypeError, "function"),
        ({"statistic": lambda d: None}, ArgumentTypeError, "must return a number"),
        ({"statistic": lambda d: np.nan}, DataError, "no finite value"),
        ({"statistic": lambda d: d["x"].unique(), "B": 9}, FitError, "another length"),
        ({"se": lambda d: [1, 2]}, ArgumentError, "se must return"),
        ({"data": (TIME, TIME)}, ArgumentTypeError, "several arrays"),
        ({"data": lm("y ~ x", DATA)}, ArgumentTypeError, "fit.bootstrap"),
        ({"data": DATA[:1]}, DataError, "at least 2 rows"),
    ],
)
def test_bad_arguments_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        bootstrap(**{"data": DATA, "statistic": lambda d: d["x"].mean(), **options})


def test_studentizing_needs_a_standard_error():
    with pytest.raises(ArgumentError, match="se="):
        bootstrap(TIME, np.mean, seed=1).confint("studentized")
