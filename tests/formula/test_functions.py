import contextlib
import random
from pathlib import Path

import numpy as np
import pytest

from nbglm.errors import NbglmError
from nbglm.formula.calls import FUNCTIONS
from nbglm.formula.frame import model_frame

ARGUMENTS = ["x", "z", "m", "k", "g", "f", "o", "b", "day", "0", "2", "-1", "1e308", "Inf", "NA"]
ARGUMENTS += ["NULL", "TRUE", "'A'", "c()", "1:2", "cbind(x, k)", "scale(x)"]


@pytest.mark.filterwarnings("ignore::nbglm.errors.DataWarning")
def test_any_call_is_refused_or_gives_the_same_row_on_new_data(data):
    rng = random.Random(1)
    evaluated = 0
    for name, function in FUNCTIONS.items():
        for _ in range(10):
            arguments = rng.choices(ARGUMENTS, k=rng.randint(1, min(3, len(function.parameters))))
            with contextlib.suppress(NbglmError):
                frame = model_frame(f"y ~ x:I({name}({', '.join(arguments)}))", data)
                again = frame.design.encode(data.iloc[frame.rows[-1:]]).X.to_array()
                assert np.allclose(again, frame.X.to_array()[-1:]), frame.formula
                evaluated += 1
    assert evaluated > 200


def test_the_manual_lists_every_function():
    manual = (Path(__file__).parents[2] / "docs" / "formulas.md").read_text("utf-8")
    assert [name for name in FUNCTIONS if f"`{name}`" not in manual] == []
