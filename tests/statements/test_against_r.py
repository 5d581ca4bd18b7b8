"""Several hundred textbook statements, beside what R gave for them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nbglm.errors import NbglmError
from nbglm.fit.fit import Fit
from nbglm.statements.session import Session, read_statement
from nbglm.statements.values import Array, Record, Rich, as_array, spell_labels

TESTS = Path(__file__).parents[1]
BLOCKS = (TESTS / "oracle/statements.txt").read_text().split("\n\n")[1:]
SCRIPTS = [block.splitlines() for block in BLOCKS]
ANSWERS = json.loads((TESTS / "fixtures/statements.json").read_text())["answers"]


def comparable(value, session):
    """The same reduction as tests/oracle/statements.R makes."""
    if isinstance(value, Fit) or (isinstance(value, Rich) and value.kind == "summary"):
        return session.apply("coef", value)
    if isinstance(value, Rich):
        if value.kind in ("emmeans", "contrasts"):
            return value.value.at(value.value.names.index("SE"))
        return comparable(value.value, session)
    if isinstance(value, pd.DataFrame):
        return as_array(value.select_dtypes("number").set_axis(spell_labels(value.index)))
    if isinstance(value, Record):
        if "statistic" in value.names:
            return Array(np.array([value["statistic"], value["p.value"]], dtype=float))
        parts = [comparable(value.at(i), session) for i in range(len(value))]
        return parts[0] if value.names == ("",) else Array(np.concatenate([p.data for p in parts]))
    return value


def compare(line, value, want, session):
    tolerance = float(line.partition(" # ")[2] or 1e-6)
    if "strings" in want:
        assert value.strings == want["strings"]
        return
    numbers = np.array(want["values"], dtype=float)
    if isinstance(value, Rich) and value.value is None:
        # A table in a layout of our own has R's last number, which is its p-value.
        ours = value.to_frame().select_dtypes("number").to_numpy(float)
        assert np.isclose(ours, numbers[-1], rtol=tolerance, atol=0).any(), (ours, numbers)
        return
    got = comparable(value, session)
    floor = 1e-12 * np.nanmax(np.abs(numbers))
    np.testing.assert_allclose(got.numbers.ravel("F"), numbers, rtol=tolerance, atol=floor)
    if "shape" in want:
        assert list(got.shape or [len(got)]) == want["shape"], want["shape"]
        names = [[x.strip() for x in spell_labels(e)] for e in got.names if e is not None]
        assert names == [each for each in want["names"] if each], (names, want["names"])


def faults(script):
    session = Session({}, str)
    earlier = [line for each in SCRIPTS[: SCRIPTS.index(script)] for line in each]
    answers = iter(ANSWERS[sum(not line.endswith("# refused") for line in earlier) :])
    for line in script:
        try:
            if line.endswith("# refused"):
                with pytest.raises(NbglmError):
                    session.execute(read_statement(line))
                continue
            want = next(answers)
            assert want["line"] == line, "the fixture is stale"
            value = session.execute(read_statement(line))
            if len(want) > 1:
                compare(line, value, want, session)
        except (Exception, pytest.fail.Exception) as error:
            yield f"{line}\n    {type(error).__name__}: {' '.join(str(error).split())[:500]}"


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script[0][:30])
def test_statements_give_what_r_gives(script):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = list(faults(script))
    assert not found, "\n".join(found)
