import numpy as np
import pytest

from nbglm import glm, lm
from nbglm.errors import ArgumentError
from tests.resampling.shared import DATA, MODELS


@pytest.mark.parametrize(
    ("name", "size", "variance"),
    [
        ("weighted", 1, lambda fit, mu: fit.dispersion / DATA["w"]),
        ("grouped", DATA["size"], lambda fit, mu: mu * (1 - mu) * DATA["size"]),
        ("rate", 1, lambda fit, mu: mu),
        ("gamma_log", 1, lambda fit, mu: fit.dispersion * mu**2 / DATA["w"]),
        ("negative_binomial", 1, lambda fit, mu: mu + mu**2 / fit.theta),
        ("gam", 1, lambda fit, mu: fit.dispersion),
    ],
)
def test_draws_have_the_models_mean_and_variance(name, size, variance):
    fit = MODELS[name](DATA)
    draws = fit.simulate(500, seed=1)
    z = draws.sub(size * fit.fitted, axis=0).div(np.sqrt(variance(fit, fit.fitted)), axis=0)
    assert z.to_numpy().mean() == pytest.approx(0, abs=0.02)
    assert z.to_numpy().std() == pytest.approx(1, abs=0.02)
    assert draws[["sim_1", "sim_2"]].equals(fit.simulate(2, seed=1))


def test_rows_keep_their_labels_and_gaps():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 1), w=DATA.index != 2).rename(index=str)
    draws = lm("y ~ x", data, weights="w + 0", na_action="exclude").simulate(seed=1)["sim_1"]
    assert draws.index.equals(data.index)
    assert draws.index[draws.isna()].tolist() == ["1", "2"]


def test_a_model_with_no_distribution_is_refused():
    with pytest.raises(ArgumentError, match="no distribution"):
        MODELS["quasi"](DATA).simulate()
    with pytest.raises(ArgumentError, match="weighted negative_binomial"):
        glm("count ~ x", DATA, "negative_binomial", weights="fold").simulate()
