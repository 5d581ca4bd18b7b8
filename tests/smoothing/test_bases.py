import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from nbglm.errors import ArgumentError, DataError, DataWarning
from nbglm.formula.frame import model_frame
from nbglm.smoothing.bases import bs, ns, poly, term_basis
from tests.support import answers, assert_close

R = answers("formula")["bases"]
X = pd.Series([1, 2, 4, 7, 9, 12], index=list("abcdef"), name="dose")


@pytest.mark.filterwarnings("ignore:Some x values lie beyond")
@pytest.mark.parametrize(
    ("call", "make"),
    [
        ("ns(x, df=3)", lambda x: ns(x, df=3)),
        ("ns(x, knots=c(2, 5), intercept=TRUE)", lambda x: ns(x, knots=[5, 2], intercept=True)),
        ("bs(x, df=5)", lambda x: bs(x, 5)),
        ("bs(x, knots=4, degree=2)", lambda x: bs(x, knots=4, degree=2)),
    ],
)
def test_splines_agree_with_r_within_and_beyond_the_boundary(call, make):
    basis, want = pickle.loads(pickle.dumps(make(R["x"]))), R["calls"][call]
    assert_close(np.asarray(basis).T, want["values"])
    assert_close(basis.knots, want["knots"])
    assert_close(basis.predict(R["at"]).T, want["at"])


def test_polynomials_far_from_zero_stay_orthonormal():
    values = np.asarray(poly(np.arange(1900, 2021), 12))
    assert_close(values.T @ values, np.eye(12), atol=1e-12)
    assert_close(values.sum(axis=0), np.zeros(12), atol=1e-12)


def test_a_basis_keeps_its_own_x_and_index():
    x = X.astype(float)
    basis = ns(x, df=2)
    x.iloc[0] = basis.knots[0] = 100
    assert (basis.x["a"], basis.knots[0]) == (1, 5.5)
    assert basis.to_frame().index.equals(X.index)
    assert_close(basis[:, 1], basis.to_frame()["2"])


def test_a_basis_shows_its_values_and_knots():
    basis = ns(X, df=2)
    assert "b 0.1491043 -0.0925683" in str(basis)
    assert "Knots: 5.5\nBoundary knots: 1, 12" in str(basis)
    for words in ("<table", "ns(dose, df = 2)", "Degree", "5.5", "1, 12"):
        assert words in basis._repr_html_()


@pytest.mark.parametrize("basis", [ns(X, 3), bs(X, 3), poly(X, 3)], ids=["ns", "bs", "poly"])
def test_the_plot_has_a_curve_for_each_column(basis):
    ax = Figure().subplots()
    assert basis.plot(ax=ax) is ax
    curves = [line for line in ax.lines if len(line.get_xdata()) > 100]
    assert_close([curve.get_ydata()[-1] for curve in curves], basis[-1])


def test_the_basis_of_a_term_is_that_of_the_fit():
    frame = model_frame(
        "dose ~ ns(log(dose), df=2) + poly(z, 2)", {"dose": X, "z": X}, subset="z>1"
    )
    for name in ("ns(log(dose),df=2)", "log(dose)", "dose"):
        assert_close(term_basis(frame, name), frame.X.to_array()[:, 1:3])
    with pytest.raises(ArgumentError, match="Name one basis"):
        term_basis(frame)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: ns(X, df=2.5), ArgumentError, "whole number"),
        (lambda: ns(X, knots=[20]), ArgumentError, "between the boundary knots"),
        (lambda: ns(X, boundary_knots=[1]), ArgumentError, "two different"),
        (lambda: ns([3, 3, 3], 2), DataError, "every value is 3"),
        (lambda: ns([1, np.inf], 2), DataError, "infinite"),
        (lambda: ns(["a", "b"], 2), DataError, "holds text"),
        (lambda: poly([], 2), DataError, "missing"),
    ],
)
def test_unusable_arguments_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_b_splines_warn_of_too_few_df_and_of_extrapolation():
    with pytest.warns(DataWarning, match="too small"):
        basis = bs(X, df=2)
    with pytest.warns(DataWarning, match="beyond the boundary"):
        basis.predict([20])
