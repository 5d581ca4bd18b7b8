"""A fit by partition is the fit in memory, whose own tests hold it to R."""

import pickle

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nbglm import glm, lm
from nbglm.errors import (
    ArgumentError,
    DataError,
    FormulaError,
    LimitError,
    NbglmError,
    NbglmWarning,
)
from nbglm.formula import tables
from nbglm.models.partitioned import ranks
from nbglm.resampling import running
from tests.models.partitioned.data import DATA, assert_same, assert_same_fit, cut
from tests.support import assert_close

quiet = pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")


def both(function, formula, *args, data=DATA, edges=(), **options):
    return (
        function(formula, cut(data, *edges), *args, **options, engine="dask"),
        function(formula, data, *args, **options),
    )


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ x + g", "gaussian", {"weights": "w"}),
        ("time ~ x", "gaussian", {"link": "log"}),
        ("binary ~ x * g", "binomial", {}),
        ("answer ~ x", "binomial", {"link": "probit", "start": [0, 1]}),
        ("cbind(hits, trials - hits) ~ x + z", "binomial", {"weights": "w"}),
        ("I(hits / trials) ~ x", "quasibinomial", {"weights": "trials"}),
        ("count ~ x + offset(log(w))", "poisson", {"subset": "g != 'a'"}),
        ("count ~ 0 + x", "quasipoisson", {"offset": "log(w)"}),
        ("count ~ x", "negative_binomial", {"theta": 2}),
        ("time ~ x + grade", "Gamma", {"link": "log", "weights": "w * (k < 30)"}),
        ("time ~ x", "inverse.gaussian", {"link": "log"}),
    ],
)
def test_each_family_takes_the_same_steps(formula, family, options):
    got, want = both(glm, formula, family, **options)
    assert_same_fit(got, want, 1e-7)
    assert str(got.summary()).replace(", engine = dask", "") == str(want.summary())


def test_the_summary_of_least_squares():
    got, want = both(lm, "y ~ x + z + g", weights="w")
    assert_same_fit(got, want, 1e-9)
    assert str(got.summary()).replace(", engine = dask", "") == str(want.summary())
    assert_close([got.sigma, got.r_squared], [want.sigma, want.r_squared])


def test_theta_is_estimated():
    got, want = both(glm, "count ~ x + g + offset(log(w))", "negative_binomial")
    assert_same_fit(got, want)
    assert_close([got.theta, got.theta_se], [want.theta, want.theta_se], 1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "scale(z) + scale(x, center = FALSE) + scale(cbind(w, year), scale = c(1, 2))",
        "poly(x, 4) + poly(year, 3) + poly(k, 2)",
        "poly(x, w, degree = 2)",
        "ns(z, 4) + bs(year, df = 6)",
        "ns(x, 3, Boundary.knots = c(-1, 1)) + ns(scale(log(w)), 2) + ns(day, 2)",
        "factor(k) * grade + g + flag",
        "factor(k, labels = c('s', 'm', 'l')) + relevel(factor(g), 'c')",
        "as.numeric(factor(g)) + scale(as.numeric(grade)) + addNA(z > 1)",
        "interaction(g, flag, drop = TRUE) + C(grade, sum)",
        "cut(z, 3) + cut(x, quantile(x), include.lowest = TRUE)",
        "I(x - mean(x)) + I(w > median(w)) + I(year / max(year)) + I(z / sd(z, na.rm = TRUE))",
        "paste(g, flag) + I(k %in% c(2, 30)):x",
    ],
)
def test_levels_and_scaling_are_those_of_the_whole(terms):
    assert_same_fit(*both(lm, f"y ~ {terms}", subset="firm > 3 & g != 'B'"), 1e-8)


@pytest.mark.parametrize("most_cells", [8, 2**19])
def test_knots_are_exactly_those_of_the_whole(most_cells, monkeypatch):
    monkeypatch.setattr(ranks, "_MOST_CELLS", most_cells)
    got, want = both(lm, "y ~ ns(z, 7) + bs(year, 5)")
    for term in ("z", "year"):
        mine, theirs = (fit._model.frame.design.basis(term).functions for fit in (got, want))
        assert mine.knots.tolist() == theirs.knots.tolist()
        assert mine.boundary_knots.tolist() == theirs.boundary_knots.tolist()


def test_order_statistics_of_awkward_values(monkeypatch):
    monkeypatch.setattr(ranks, "_MOST_CELLS", 16)
    rng = np.random.default_rng(2)
    ties, close = rng.integers(-2, 3, 300), 1e9 + rng.random(300) / 1e4
    x = rng.permutation(np.r_[rng.standard_cauchy(300) ** 9, ties, close, -0.0, 5e-324])

    def spread(work, merge):
        return merge(work(x[:400]), work(x[400:]))

    wanted = rng.integers(0, len(x), 60)
    assert ranks.at_ranks(spread, len(x), wanted).tolist() == np.sort(x)[wanted].tolist()


@pytest.mark.parametrize("edges", [(600,), (599,), tuple(range(25, 600, 25))])
def test_the_partitions_make_no_difference(edges):
    assert_same_fit(*both(glm, "binary ~ g * x + ns(z, 2)", "binomial", edges=edges), 1e-9)


def test_a_dot_and_a_subtracted_column():
    data = DATA[["y", "x", "z", "g"]].assign(id=[f"r{i}" for i in range(len(DATA))])
    got, want = both(lm, "y ~ . - id - z", data=data)
    assert_same_fit(got, want)
    assert got.formula == want.formula


def test_a_column_whose_type_differs_between_partitions(tmp_path):
    data = DATA[["y", "k", "g", "flag"]].astype({"k": object, "g": object, "flag": object})
    data.iloc[:250, 2] = data.iloc[-5:, 1] = data.iloc[-5:, 3] = None
    data.to_parquet(tmp_path / "all.parquet", row_group_size=100)
    frame = dd.read_parquet(tmp_path / "all.parquet", split_row_groups=True)
    formula = "y ~ factor(k) + g"
    assert_same_fit(lm(formula, frame, engine="dask"), lm(formula, data))
    formula += " + flag"
    assert_same_fit(lm(formula, tmp_path / "all.parquet", engine="dask"), lm(formula, data))


def test_parquet_files_by_folder_glob_and_list(tmp_path):
    for number, rows in enumerate(np.array_split(np.arange(len(DATA)), 3)):
        part = DATA.iloc[rows]
        part.assign(g=part.g.astype("category")).to_parquet(tmp_path / f"part{number}.parquet")
    formula = "y ~ x + g + I(as.numeric(g) * w) + grade"
    want = lm(formula, pd.read_parquet(tmp_path))
    for data in (tmp_path, str(tmp_path / "*.parquet"), sorted(tmp_path.iterdir())):
        assert_same_fit(lm(formula, data, engine="dask"), want)


@quiet
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ year + I(year^2) + I(year^3)",
        "I(y + 1e8) ~ x + g",
        "y ~ x + I(2 * x) + g * factor(k)",
        "y ~ 0 + offset(x)",
    ],
)
def test_hard_least_squares(formula):
    assert_same_fit(*both(lm, formula))


@quiet
@pytest.mark.parametrize(
    ("formula", "family", "warning"),
    [
        ("I(binary * (g != 'a')) ~ x + g", "binomial", "Quasi-complete separation by g"),
        ("I(count * (g != 'd')) ~ g", "poisson", "Quasi-complete separation by g"),
        ("I(x > 0) ~ x", "binomial", "Complete separation by x"),
        ("I(0 * y + 1) ~ x", "gaussian", "is constant"),
        ("I(2 * x) ~ x", "gaussian", "essentially perfect"),
        ("time ~ x", "poisson", "not whole numbers"),
        ("binary ~ x", "negative_binomial", "θ is infinite"),
        ("y ~ I(g == 'A') + x", "gaussian", "never has that value"),
        ("y ~ sqrt(x)", "gaussian", "has no value in"),
    ],
)
def test_trouble_is_told(formula, family, warning):
    got, want = both(glm, formula, family)
    assert len(got.warnings) == len(want.warnings)
    assert warning in " ".join(got.warnings)


def test_a_start_out_of_range_is_mended():
    data = DATA.assign(y=DATA.y - 3)
    got, want = both(glm, "y ~ x", "gaussian", data=data, link="log", tol=1e-14, max_iter=99)
    assert_same(got.coef, want.coef)


def test_an_iteration_is_one_pass_of_only_the_columns_used():
    reads = []

    def read(number, columns=None):
        reads.append(columns)
        return DATA.iloc[200 * number : 200 * number + 200][columns or list(DATA)]

    frame = dd.from_map(read, range(3), meta=DATA.iloc[:0])
    fit = glm("binary ~ x + w", frame, "binomial", engine="dask")
    assert len(reads) == 1 + 3 * (1 + fit.iterations)  # a look at the first rows, and the start
    assert all(set(columns) == {"binary", "x", "w"} for columns in reads)
    reads.clear()
    fit.tidy(conf_int=True), fit.glance(), fit.fitted, fit.predict(frame), str(fit)
    assert not reads


def test_progress_is_shown_by_iteration(monkeypatch, capsys):
    monkeypatch.setattr(running, "PATIENCE", 0)
    fit = glm("binary ~ x", cut(DATA), "binomial", engine="dask")
    assert f"iteration {fit.iterations}, deviance {fit.deviance:,.10g}" in capsys.readouterr().err


def test_update_and_pickle():
    fit = lm("y ~ x + f(w)", cut(DATA), env={"f": np.sqrt, "unused": dask}, engine="dask")
    want = lm("y ~ x + f(w) + g", DATA, env={"f": np.sqrt})
    assert_same_fit(fit.update("~ . + g"), want)
    assert isinstance(fit.update(engine="numpy").fitted, pd.Series)
    assert isinstance(want.update(data=cut(DATA), engine="dask").fitted, dd.Series)
    again = pickle.loads(pickle.dumps(lm("y ~ x", DATA, engine="dask")))
    assert_same(again.fitted.compute(), lm("y ~ x", DATA).fitted)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ gap", {}, FormulaError, 'no column "gap"'),
        ("y ~ yaer", {}, FormulaError, 'Did you mean "year"'),
        ("~ x", {}, FormulaError, "needs a response"),
        ("y ~ rank(x)", {}, FormulaError, "depends on other rows"),
        ("y ~ I(x - x[1])", {}, FormulaError, "depends on other rows"),
        ("y ~ ave(x, g)", {}, FormulaError, "depends on other rows"),
        ("y ~ I(x / mad(x))", {}, FormulaError, "depends on other rows"),
        ("y ~ I(x - mean(x, trim = 0.1))", {}, FormulaError, "depends on other rows"),
        ("y ~ I(firm %in% k)", {}, FormulaError, "depends on other rows"),
        ("y ~ f(x)", {"env": {"f": lambda x: x - x.mean()}}, FormulaError, "on other rows"),
        ("y ~ f(k > 10)", {"env": {"f": lambda x: x - x.mean()}}, FormulaError, "other rows"),
        ("y ~ f(k > 2)", {"env": {"f": lambda x: x - x.mean()}}, FormulaError, "other rows"),
        ("y ~ x", {"weights": "x"}, DataError, "rows that were read first: The weights"),
        ("y ~ v", {"env": {"v": DATA.x.to_numpy()}}, ArgumentError, "Make it a column"),
        ("y ~ I(z - mean(z))", {}, DataError, "na.rm"),
        ("y ~ x", {"weights": DATA.w}, ArgumentError, "name of a column"),
        ("y ~ x", {"subset": "1:50"}, ArgumentError, "must be a condition"),
        ("y ~ x", {"subset": "x > 99"}, DataError, "No row is left"),
        ("y ~ x", {"weights": "0 * w"}, DataError, "all zero"),
        ("y ~ x", {"weights": "k - 3"}, DataError, "In partition [34]: The weights cannot"),
        ("y ~ z", {"na_action": "fail"}, DataError, "missing values in z"),
        ("y ~ x", {"family": "binomial"}, DataError, "between 0 and 1"),
        ("binary ~ x", {"family": "binomial", "method": "firth"}, ArgumentError, "Fisher scoring"),
        ("time ~ x", {"family": "Gamma", "start": [-1, 0]}, NbglmError, "starting values"),
    ],
)
def test_what_cannot_be_done_says_so(formula, options, error, message):
    with pytest.raises(error, match=message):
        glm(formula, cut(DATA, 0, 230, 230, 400), **options, engine="dask")


def test_files_that_cannot_be_read(tmp_path):
    DATA.to_csv(tmp_path / "data.csv")
    with pytest.raises(DataError, match="read_csv"):
        lm("y ~ x", tmp_path / "data.csv", engine="dask")
    with pytest.raises(FileNotFoundError, match="No file or folder matches"):
        lm("y ~ x", tmp_path / "*.parquet", engine="dask")
    with pytest.raises(DataError, match="no rows"):
        lm("y ~ x", cut(DATA.iloc[:0], 0), engine="dask")


def test_data_that_change_under_a_fit_are_refused(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    fit = lm("y ~ x", tmp_path, engine="dask")
    DATA.assign(y=DATA.y + 1).to_parquet(tmp_path / "data.parquet")
    with pytest.raises(DataError, match="data have changed"):
        fit.robust_vcov()
    with pytest.raises(DataError, match="data have changed"):
        fit.robust_vcov(cluster="firm")


def test_a_frame_too_large_to_collect_names_the_engine(monkeypatch):
    frame = dd.from_pandas(DATA, npartitions=10)
    assert_same_fit(lm("y ~ x", frame), lm("y ~ x", DATA))
    monkeypatch.setattr(tables, "_memory", lambda: 10_000)
    with pytest.raises(LimitError, match='engine="dask"'):
        lm("y ~ x", frame)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_folders_keys_are_what_was_written(library, tmp_path):
    data = DATA[["y", "x", "k", "g"]].reset_index(drop=True)
    data = data.assign(g=data.g.where(data.index > 9))
    if library == "pandas":
        data.to_parquet(tmp_path, partition_cols=["k", "g"])
    else:
        pytest.importorskip("polars").from_pandas(data).write_parquet(
            tmp_path, partition_by=["k", "g"]
        )
    (tmp_path / "_SUCCESS").touch()
    want = lm("y ~ x + k + g", data, subset="k > 2")
    for path in (tmp_path, tmp_path / "*" / "*" / "*"):
        assert_same_fit(lm("y ~ x + k + g", path, subset="k > 2", engine="dask"), want)


def test_long_identifiers_keep_their_digits_beside_a_gap(tmp_path):
    data = DATA[["y", "z"]].assign(
        id=(DATA.firm * 3 + 2**60).astype("Int64").mask(DATA.z.isna() & (DATA.index > 400))
    )
    for number, part in enumerate([data[:300], data[300:]]):
        table = pa.Table.from_pandas(part, preserve_index=False).replace_schema_metadata()
        pq.write_table(table, tmp_path / f"{number}.parquet")
    (tmp_path / "_SUCCESS").touch()
    got, want = lm("y ~ z", tmp_path / "*", engine="dask"), lm("y ~ z", data)
    assert_same(got.robust_vcov(cluster="id"), want.robust_vcov(cluster="id"))
    with pytest.raises(DataError, match="lost their last digits"):
        got.update(data=dd.read_parquet(tmp_path)).robust_vcov(cluster="id")


def test_files_that_do_not_agree(tmp_path):
    for number, levels in enumerate(["ab", "bc"]):
        grade = pd.Categorical(list(levels) * 300, ordered=True)
        DATA[["y", "x"][: 2 - number]].assign(grade=grade).to_parquet(
            tmp_path / f"{number}.parquet"
        )
    with pytest.raises(DataError, match="must have the model's columns"):
        lm("y ~ x", tmp_path, engine="dask")
    with pytest.raises(DataError, match="categories cannot be joined"):
        lm("y ~ grade", tmp_path, engine="dask")


def test_a_fit_held_at_the_boundary_says_so():
    data = DATA.assign(count=DATA["count"] * (DATA.x > 0))
    with pytest.warns(NbglmWarning, match="boundary"):
        glm("count ~ x", cut(data), "poisson", link="identity", engine="dask")


def test_reading_again_and_again_leaves_the_frame_as_it_was(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    frame = lm("y ~ x", tmp_path, engine="dask")._call.data
    before = len(cloudpickle.dumps(frame.optimize().__dask_graph__()))
    for _ in range(20):
        frame.compute()
    assert len(cloudpickle.dumps(frame.optimize().__dask_graph__())) < before + 200
