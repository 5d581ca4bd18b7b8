import pickle

import numpy as np
import pytest

from nbglm import bootstrap, coverage, lm
from nbglm.errors import ArgumentError, ArgumentTypeError, FitError, FitWarning


def normals(rng):
    return rng.normal(size=16)


@pytest.mark.slow
@pytest.mark.parametrize(("power", "known"), [(0, [0.95, 0.91]), (1, [0.63, 0.84])])
def test_the_lecture_study_is_reproduced(power, known):
    def simulate(rng):
        x, e = rng.exponential(size=(2, 20))
        return lm("y ~ x", {"x": x, "y": 3 + x / 2 + x**power * (e - 1)})

    methods = {
        "t": lambda fit: fit.confint().loc["x"],
        "pairs": lambda fit: fit.bootstrap().confint("percentile").loc["x"],
    }
    study = coverage(simulate, methods, 0.5, 1000, seed=1)
    # The known figures come from 4,000 repeats, so they have half this study's error.
    assert (abs(study.coverage - known) < 2.5 * np.hypot(1, 0.5) * study.mc_error).all()


def test_the_figures_are_those_of_the_intervals():
    methods = {
        "short": lambda x: x.mean() + np.array([-0.25, 0.25]),
        "open": lambda x: (x[0], np.inf),
    }
    study = pickle.loads(pickle.dumps(coverage(normals, methods, 0, 400, seed=1)))
    short = study.intervals.query("method == 'short'")
    share = ((short["lower"] <= 0) & (short["upper"] >= 0)).mean()
    assert study.coverage["short"] == share == pytest.approx(0.683, abs=0.06)
    assert study.mc_error["short"] == pytest.approx(np.sqrt(share * (1 - share) / 400))
    assert study.width.tolist() == pytest.approx([0.5, np.inf])
    assert study.to_frame()[["Coverage", "Too low", "Too high"]].sum(axis=1).round(9).eq(1).all()
    assert len(study.plot().axes) == 2


def test_the_seed_reaches_a_bootstrap_inside():
    methods = {
        "unseeded": lambda x: bootstrap(x, np.mean, 20).confint("normal"),
        "seeded": lambda x, rng: bootstrap(x, np.mean, 20, seed=rng).confint("normal"),
    }
    long, short = (coverage(normals, methods, 0, repeats, seed=2).intervals for repeats in (9, 6))
    assert long[:12].equals(short)
    assert long["lower"][0] == long["lower"][1]


def test_failures_and_warnings_are_reported():
    methods = {
        "fussy": lambda x: (-1, 1) if x[0] > 0 else 1 / 0,
        "hasty": lambda x: bootstrap(x, np.mean, 5).confint(),
    }
    with pytest.warns(FitWarning, match='"fussy" gave no interval.*ZeroDivisionError'):
        study = coverage(normals, methods, 0, 20, seed=1)
    assert study.coverage["fussy"] == 1
    assert 0 < study.to_frame()["Failed"]["fussy"] < 20
    assert "gave a warning with 20 intervals" in str(study)


@pytest.mark.parametrize(
    ("methods", "truth", "error", "words"),
    [
        ({"a": lambda x: x}, 0, ArgumentError, "two ends"),
        ({"a": lambda x: x.slip}, 0, FitError, "every data set: AttributeError"),
        ({"a": lambda x: (1, 0)}, 0, FitError, "out of order"),
        (np.mean, 0, ArgumentTypeError, "dict"),
        ({"a": np.sort}, [1, 2], ArgumentError, "truth"),
    ],
)
def test_bad_arguments_are_refused(methods, truth, error, words):
    with pytest.raises(error, match=words):
        coverage(normals, methods, truth, 5)
