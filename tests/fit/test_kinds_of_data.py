"""Whatever data lm takes, everything takes, and a column that is not used never matters."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nbglm as nb
from nbglm.errors import DataError, DataWarning
from tests.support import assert_close

N = 30
RNG = np.random.default_rng(1)
PLAIN = pd.DataFrame({"x": RNG.normal(size=N), "z": RNG.normal(size=N), "g": list("bac") * 10})
PLAIN = PLAIN.assign(
    y=PLAIN["x"] + RNG.normal(size=N), k=RNG.integers(0, 2, N), id=np.arange(N) // 3
)
COLUMNS = PLAIN.to_dict("list")
NESTED = {"bootstrap": [[1, i] for i in range(N)], "columns": [{"a": i} for i in range(N)]}
OBJECTS = {"schema": [object()] * N, 0: [np.arange(i) for i in range(N)], None: [1j] * N}


def pandas_frame():
    odd = pd.DataFrame({**NESTED, **OBJECTS})
    return pd.concat([odd, odd, PLAIN], axis="columns")


def polars_frame():
    wide = pl.Series([10**30] * N, dtype=pl.Int128)
    odd = {"": wide, "*": wide.reshape((N, 1)), "o": pl.Series([object()] * N, dtype=pl.Object)}
    far = pl.Series([2**31 - 1] * N).cast(pl.Date)
    return pl.DataFrame({**odd, "far": far, "time": [datetime.time(1)] * N, **NESTED, **COLUMNS})


def arrow_table():
    union = pa.UnionArray.from_sparse(pa.array([0] * N, pa.int8()), [pa.array(range(N))])
    table = pa.table(
        {"u": union, "far": pa.array([2**31 - 1] * N, pa.date32()), **NESTED, **COLUMNS}
    )
    return table.append_column("u", pa.nulls(N))


def record_array():
    types = [("bootstrap", ">f8"), ("m", "f8", (2, 2)), ("s", [("a", "i4")]), ("v", "V3")]
    array = np.zeros(N, types + PLAIN.to_records(index=False).dtype.descr)
    for name in PLAIN:
        array[name] = PLAIN[name]
    return array.view(np.recarray)


def duckdb_relation():
    relation = pytest.importorskip("duckdb").from_arrow(pa.table({**NESTED, **COLUMNS}))
    return relation.project("*, 1::HUGEINT AS h, INTERVAL 1 MONTH AS i, uuid() AS h")


KINDS = {
    "pandas": pandas_frame,
    "dict": lambda: {**NESTED, **OBJECTS, "m": np.eye(N), "set": {1, 2}, **COLUMNS},
    "list of dicts": lambda: PLAIN.assign(**NESTED).to_dict("records"),
    "record array": record_array,
    "polars": polars_frame,
    "lazy polars": lambda: polars_frame().lazy(),
    "arrow": arrow_table,
    "arrow batch": lambda: arrow_table().to_batches()[0],
    "dask": lambda: pytest.importorskip("dask.dataframe").from_pandas(PLAIN.assign(bootstrap=1), 2),
    "duckdb": duckdb_relation,
}


def slope(data):
    return nb.lm("y ~ x", data).coef["x"]


def uses(data):
    """Numbers from everything that takes data, or goes back to a fit's."""
    fit = nb.lm("y ~ x + g", data, weights=np.arange(1, N + 1))
    fits = [
        fit,
        fit.update("~ . + z", data=data),
        fit.step().fit,
        nb.glm("k ~ x", data, "binomial"),
        nb.gls("y ~ x", data, covariance=np.eye(N)),
        nb.gam("y ~ s(x, k = 4)", data),
        nb.backfit("y ~ s(x)", data),
        nb.loess("y ~ x", data),
        nb.smooth_spline("y ~ x", data, df=3),
        nb.best_subsets("y ~ x + z + g", data).choose(2),
    ]
    interval = {"t": lambda d: nb.lm("y ~ x", d).confint().loc["x"]}
    return [
        *(each.predict(data) for each in fits),
        *(each.augment(data)["fitted"] for each in (fit, fits[5], fits[7])),
        fit.augment()["hat"],
        fit.robust_vcov(cluster="id"),
        fit.bootstrap(B=10, cluster="id", seed=1).se,
        fit.binned_residuals(by="z").to_frame(),
        fit.plot_effect("x", by="g").axes[0].get_xlim(),
        nb.lm("y ~ ns(x, 2)", data).cross_validate(3, strata="g", seed=1).error,
        nb.lowess("y ~ x", data).fitted,
        nb.empirical_logit("cbind(k + 1, id + 1) ~ g", data).coef,
        nb.model_matrix("~ x * g", data),
        nb.bootstrap(data, slope, 10, strata="g", seed=1).se,
        nb.coverage(lambda rng: data, interval, 1, 2).width,
    ]


@pytest.fixture(scope="module")
def expected():
    return uses(PLAIN)


@pytest.mark.parametrize("kind", KINDS)
def test_everything_takes_every_kind_of_data(kind, expected):
    for got, want in zip(uses(KINDS[kind]()), expected, strict=True):
        assert_close(got, want)


def test_a_column_that_is_subtracted_may_hold_anything():
    data = PLAIN[["y", "x"]].assign(**NESTED)
    assert_close(nb.lm("y ~ . - bootstrap - columns", data).coef["x"], slope(PLAIN))


@pytest.mark.parametrize(
    "function", [nb.lm, nb.glm, nb.gam, nb.backfit, nb.loess, nb.best_subsets, nb.smooth_spline]
)
def test_an_identifier_that_a_dot_sweeps_in_is_refused_where_it_would_be_slow(function):
    data = {"pupil": [f"s{i}" for i in range(900)], "x": np.arange(900), "y": np.arange(900) % 7}
    with pytest.raises(DataError, match=r'"pupil", which looks like an identifier.*\. - pupil'):
        function("y ~ .", data)


def test_an_identifier_in_small_data_warns_unless_it_is_named():
    data = PLAIN[["y", "x"]].assign(pupil=[f"s{min(i, 25)}" for i in range(N)])
    with pytest.warns(DataWarning, match="26 different values in 30 rows"):
        swept = nb.lm("y ~ .", data)
    assert_close(nb.lm("y ~ . + pupil", data).coef, swept.coef)
    assert_close(nb.lm("y ~ . - pupil", data).coef["x"], slope(PLAIN))
