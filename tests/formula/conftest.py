import pandas as pd
import pytest

from tests.support import answers


def _frame(name):
    frame = pd.DataFrame(answers("formula")[name]).drop(columns="_row", errors="ignore")
    return frame.assign(
        f=pd.Categorical(frame["f"], ["lo", "mid", "hi", "unused"]),
        o=pd.Categorical(frame["o"], ["S", "M", "L"], ordered=True),
        day=pd.to_datetime(frame["day"]),
    )


@pytest.fixture
def data():
    """Eighteen rows with a column of every kind, simulated by tests/oracle/formula.R."""
    return _frame("data")


@pytest.fixture
def new():
    """Three more rows, two of them beyond the range of x and z."""
    return _frame("new")
