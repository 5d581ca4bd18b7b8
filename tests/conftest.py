import os

import pandas as pd
import pytest

from tests.support import answers

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture
def sim():
    """The 40 rows that tests/oracle/glm.R simulated."""
    return pd.DataFrame(answers("glm")["sim"])
