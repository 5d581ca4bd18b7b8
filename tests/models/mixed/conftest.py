import pandas as pd
import pytest

from nbglm import datasets, glmer, lmer
from tests.support import answers


@pytest.fixture
def sim():
    """The 240 rows that tests/oracle/mixed.R simulated."""
    return pd.DataFrame(answers("mixed")["sim"])


@pytest.fixture
def sleep():
    return lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))


@pytest.fixture
def herds():
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    return glmer(formula, datasets.load("cbpp"), "binomial")
