import numpy as np
import pytest

import nbglm
from nbglm import datasets


@pytest.fixture
def sets():
    """The data of tests/oracle/effects.R."""
    cars, breaks = datasets.load("mtcars"), datasets.load("warpbreaks")
    cars = cars.assign(
        manual=cars["am"] == 1,
        shape=np.where(cars["vs"] == 1, "straight", "V"),
        heavy=cars["wt"] * 1000,
        maker=list("abcdefgh") * 4,
    )
    return {
        "cars": cars,
        "cuse": datasets.load("cuse"),
        "housing": datasets.load("housing"),
        "biochemists": datasets.load("biochemists"),
        "sleep": datasets.load("sleepstudy").drop(range(0, 60, 7)).eval("phase = Days // 4"),
        "cbpp": datasets.load("cbpp"),
        "warpbreaks": breaks,
        "uneven": breaks.drop([0, 1, 2, 3, 19, 32, 33, 34]),
        "holed": breaks.query("wool == 'A' or tension != 'H'"),
    }


@pytest.fixture
def fitted(sets):
    """Make the fit that a case of the fixture describes."""

    def fit(kind, formula, data, **options):
        return getattr(nbglm, kind)(formula, sets[data], **options)

    return lambda case: fit(**case["fit"])
