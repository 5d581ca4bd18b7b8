"""R's recorded answers, and comparisons with them."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from nbglm.contract import Variant


@cache
def answers(name):
    """The fixture that tests/oracle/NAME.R wrote."""
    return json.loads((Path(__file__).parent / "fixtures" / f"{name}.json").read_text("utf-8"))


def assert_close(got, want, rtol=1e-7, atol=1e-10):
    """Compare numbers in row order; R's NA must be NaN."""
    got, want = (np.asarray(values, dtype=float).ravel() for values in (got, want))
    assert got.size == want.size
    np.testing.assert_allclose(got, want, rtol=rtol, atol=atol)


def refit(fit, reselect=False, **variant):
    """A fit to other `rows` or another `y`, as the bootstrap makes it."""
    return fit._subject(reselect).sound_fit(Variant(**variant))


def on_path(fit, path, position):
    """The fit at one setting of a smoothness path."""
    return fit._at_smoothness(path.refit(position))
