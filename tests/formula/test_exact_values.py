"""Long identifiers, narrow floats and zoned times keep their meaning."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from nbglm import gam, lm, loess, model_matrix
from nbglm.errors import DataError, DataWarning
from nbglm.formula.numbers import as_printed
from tests.support import assert_close

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(2, 24))
SMALL = [i % 4 for i in range(24)]
GAPPY = [None, *SMALL[1:]]


def objects(values):
    return pd.Series(values, dtype=object)


IDS = {
    "int64": (2**62, SMALL, np.array),
    "negative": (-(2**62), SMALL, np.array),
    "uint64": (2**63 + 5, SMALL, lambda v: np.array(v, np.uint64)),
    "nullable": (2**62, GAPPY, lambda v: pd.array(v, "Int64")),
    "unsigned nullable": (2**63, GAPPY, lambda v: pd.array(v, "UInt64")),
    "arrow-backed": (2**62, GAPPY, lambda v: pd.array(v, "int64[pyarrow]")),
    "arrow": (2**62, GAPPY, pa.array),
    "polars": (2**62, GAPPY, pl.Series),
    "int128": (10**30, GAPPY, lambda v: pl.Series(v, dtype=pl.Int128)),
    "list": (2**62, GAPPY, list),
    "objects": (10**30, GAPPY, objects),
    "decimal": (10**25, GAPPY, lambda v: [None if i is None else Decimal(i) for i in v]),
    "floats of 16 digits": (10**15, GAPPY, lambda v: np.array(v, float)),
}


@pytest.fixture(params=IDS)
def ids(request):
    """The first identifier, data with long ones, and the same data with 0 to 3."""
    base, small, make = IDS[request.param]
    long = make([None if i is None else base + i for i in small])
    return base, {"x": X, "y": Y, "id": long}, {"x": X, "y": Y, "id": small}


def test_long_identifiers_in_formulas(ids):
    base, long, small = ids
    for term in [
        "factor(id)",
        "as.character(id)",
        "paste(id, x > 0)",
        "interaction(id, x > 0)",
        "I(id == {1})",
        "I(id == '{1}')",
        "I(id > {1})",
        "I(id %in% c({1}, {3}))",
        "I(id %in% {1}:{2})",
        "cut(id, c({0}, {1}, {3}), include.lowest = TRUE)",
        "findInterval(id, c({1}, {3}))",
        "I(id - {0})",
        "I((id - {1}) %% 2)",
        "I(id == max(id, na.rm = TRUE))",
        "factor(id, levels = c({2}, {0}, {1}, {3}))",
        "factor(ifelse(x > 0, id, {1}))",
        "factor(as.integer(id))",
    ]:
        got = lm("y ~ " + term.format(*range(base, base + 4)), long)
        want = lm("y ~ " + term.format(*range(4)), small)
        assert_close(got.fitted, want.fitted)
        assert_close(got.predict(long), want.predict(small))


def test_long_identifiers_select_and_group(ids):
    base, long, small = ids
    got, want = lm("y ~ x", long, subset=f"id != {base + 1}"), lm("y ~ x", small, subset="id != 1")
    assert_close(got.robust_vcov(cluster="id"), want.robust_vcov(cluster="id"))
    assert_close(got.robust_vcov(cluster=long["id"]), want.robust_vcov(cluster="id"))
    for groups in ({"cluster": "id"}, {"strata": "id"}):
        assert_close(*(fit.bootstrap(B=20, seed=1, **groups).se for fit in (got, want)))
    got, want = (gam("y ~ s(factor(id), bs = 're')", data) for data in (long, small))
    assert_close(got.predict({"id": [base + 2]}), want.predict({"id": [2]}))
    axes = lm("y ~ factor(id)", long).plot_effect("id").axes[0]
    assert len(axes.get_xticks()) == 4


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table, lambda d: pa.table(d).to_pylist()])
def test_long_identifiers_with_gaps_in_other_tables(convert):
    data = convert({"id": [2**62, None, 2**62 + 1]})
    assert list(model_matrix("~ 0 + factor(id)", data)) == [
        f"factor(id){2**62 + i}" for i in (0, 1)
    ]


def test_long_identifiers_are_not_merged_as_floats_without_a_word():
    data = pd.DataFrame({"y": Y, "id": 2**62 + np.array(SMALL)})
    fit = lm("y ~ factor(id)", data)
    with pytest.warns(DataWarning, match="lose their last digits"):
        fit.predict(data.astype(float))
    with pytest.raises(DataError, match=r"factor\(id\)"):
        fit.binned_residuals(by="id")


DOSES = pd.DataFrame({"dose": [0.1, 0.2, 0.3, 0.7] * 6, "x": X, "y": Y})


@pytest.mark.parametrize("dtype", ["float32", "float16", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        "I(dose <= 0.2)",
        "I(dose == 0.2)",
        "I(10 * dose >= 7)",
        "I(dose %in% c(0.1, 0.3))",
        "I(dose == max(dose))",
        "cut(dose, c(0, 0.2, 0.3, 0.7))",
        "findInterval(dose, c(0.3, 0.7))",
        "factor(dose)",
        "sqrt(dose - 0.1)",
    ],
)
def test_narrow_floats_are_the_decimals_that_they_print_as(term, dtype):
    narrow = DOSES.astype({"dose": dtype})
    got, want = lm(f"y ~ {term}", narrow), lm(f"y ~ {term}", DOSES)
    pd.testing.assert_series_equal(got.coef, want.coef)
    for fit, new in [(got, DOSES), (want, narrow), (got, narrow.astype(float))]:
        assert_close(fit.predict(new), want.fitted)


def test_narrow_floats_meet_values_from_python():
    narrow = DOSES.astype({"dose": "float32"})
    top = narrow["dose"].max()
    for data, value in [(narrow, top), (narrow, float(top)), (DOSES, top)]:
        assert lm("y ~ 1", data, subset="dose == top", env={"top": value}).nobs == 6
    levels = lm("y ~ dose", narrow.astype({"dose": "category"}))
    assert list(levels.coef.index[1:]) == ["dose0.2", "dose0.3", "dose0.7"]
    assert_close(levels.predict(narrow), levels.fitted)


def test_the_ends_of_a_range_are_inside_it_in_either_width():
    wide = pd.DataFrame({"x": np.arange(10, 34) / 100, "y": Y})
    narrow = wide.astype({"x": "float32"})
    for data, new in [(wide, narrow), (narrow, wide)]:
        for fit in (loess("y ~ x", data), lm("y ~ bs(x, 4)", data)):
            assert_close(fit.predict(new), fit.fitted)


@pytest.mark.parametrize("width", [np.float16, np.float32])
def test_decimals_are_those_that_numpy_prints(width):
    x = (
        RNG.uniform(-1, 1, 5000) * 10.0 ** RNG.uniform(-30 if width == np.float32 else -5, 2, 5000)
    ).astype(width)
    got = as_printed(x.astype(float), [np.dtype(width)])
    assert (got == x.astype(str).astype(float)).all()


# The clocks go back in this night, and show 01:00 twice.
NIGHT = pd.Series(pd.date_range("2023-11-04 22:00", periods=24, freq="h", tz="America/New_York"))
TIMES = pd.DataFrame({"t": NIGHT, "y": Y})
TOKYO = NIGHT.dt.tz_convert("Asia/Tokyo")


@pytest.mark.parametrize(
    "same",
    [
        TOKYO,
        TOKYO.dt.as_unit("s"),
        TOKYO.dt.as_unit("ns"),
        pl.from_pandas(TOKYO),
        pd.array(TOKYO, pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo"))),
        objects([*TOKYO[:5], *NIGHT[5:]]),
        [time.isoformat() for time in NIGHT],
    ],
)
@pytest.mark.parametrize("term", ["t", "weekdays(t)", "as.Date(t)", "I(t > '2023-11-05 06:00')"])
def test_the_same_instants_get_the_same_predictions(same, term):
    fit = lm(f"y ~ {term}", TIMES)
    assert_close(fit.predict({"t": same}), fit.fitted)


def test_categories_of_instants_match_in_any_zone():
    fit = lm("y ~ t", {"t": pd.Categorical([*NIGHT, *NIGHT]), "y": [*Y - 1, *Y + 1]})
    assert_close(fit.predict({"t": TOKYO.astype("category")}), Y)


def test_an_hour_that_the_clock_repeats_is_two_hours():
    assert_close(np.diff(model_matrix("~ t", TIMES)["t"]), [1 / 24] * 23)
    fit = lm("y ~ factor(t)", pd.concat([TIMES.assign(y=Y + shift) for shift in (-1, 1)]))
    assert_close(fit.predict({"t": TOKYO}), Y)
    assert_close(fit.predict({"t": TOKYO[2:3]}), Y[2])  # midnight, which alone prints as a date


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("t < '2023-11-05'", 2),
        ("t < as.Date('2023-11-05')", 2),
        ("t < '2023-11-05T04:00Z'", 2),
        ("t - as.Date('2023-11-05') < 0", 2),
        ("as.Date(t) == '2023-11-04'", 2),
        ("format(t, '%H') == '01'", 2),
        ("t %in% c('2023-11-05 01:00-05:00', '2023-11-05 03:00')", 2),
        ("t == tokyo", 24),
        ("ifelse(y > 0, t, tokyo) == t", 24),
        ("later > t & later < far", 24),
    ],
)
def test_comparisons_of_times(condition, count):
    data = TIMES.assign(tokyo=TOKYO, later=NIGHT.dt.as_unit("ns") + pd.Timedelta(1, "ns"))
    data["far"] = np.full(24, np.datetime64("9000-01-01", "s"))
    assert lm("y ~ 1", data, subset=condition).nobs == count


def test_times_with_and_without_a_zone():
    naive = TIMES.assign(t=NIGHT.dt.tz_localize(None))
    zoned = lm("y ~ t", TIMES)
    with pytest.warns(DataWarning, match="read in America/New_York"):
        assert_close(zoned.predict(naive[5:]), zoned.fitted[5:])
    with pytest.raises(DataError, match="no zone at the fit"):
        lm("y ~ t", naive).predict(TIMES)
    with pytest.raises(DataError, match="offset from UTC"):
        lm("y ~ 1", naive, subset="t > '2023-11-05T04:00Z'")
    with pytest.raises(DataError, match="with a zone and times without"):
        lm("y ~ t", {"y": [1, 2], "t": objects([NIGHT[0], naive["t"][1]])})
