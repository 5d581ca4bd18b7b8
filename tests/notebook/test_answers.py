import numpy as np
import pandas as pd
import pytest

from nbglm import check_answer
from nbglm.errors import NbglmError
from nbglm.notebook.keys import Key


@pytest.mark.parametrize(
    ("expected", "right", "wrong"),
    [
        (2.05, [2.05, 2.0536, 2.045, 2.055], [2.0551, 2.04, 2.1, -2.05, np.nan, np.inf, 10**400]),
        (2.50, [2.5, 2.4951], [2.53, 2.46]),
        (0.05, [0.05, 0.05004], [0.054, 0.0501]),
        (-1.2346, [-1.23456], [-1.235, 1.2346]),
        (3.21e-16, [3.2149e-16], [0, 3.3e-16, 1e-13]),
        (3, [3, 3.0, 2.9999999], [3.4, 2, True]),
        (4580, [4580.4], [4581]),
        (1.23e4, [12345], [12351]),
        (0, [0, -1e-14], [0.1]),
        (0.1 + 0.2, [0.3], [0.3001]),
    ],
)
def test_an_answer_agrees_to_the_digits_written(expected, right, wrong):
    for key in (expected, Key.of(expected).sealed()):
        assert [check_answer(answer, key).correct for answer in right] == [True] * len(right)
        assert [check_answer(answer, key).correct for answer in wrong] == [False] * len(wrong)


def test_numbers_come_in_many_containers():
    for one in (np.float32(2.05), np.array(2.05), pd.Series({"a": 2.05}), pd.DataFrame([[2.05]])):
        assert check_answer(one, 2.05)
    for two in ((1, 2.05), np.array([1, 2.05]), pd.Series([1, 2.05]), [pd.Series([1]), 2.05]):
        assert check_answer(two, [1, 2.05])
    assert not check_answer([2.05, 1], [1, 2.05])


def test_a_tolerance_replaces_the_digits():
    assert check_answer(0.93, 0.95, tolerance=0.02)
    assert not check_answer(0.929, 0.95, tolerance=0.02)
    assert not check_answer(458.2, 458, tolerance=0)


@pytest.mark.parametrize("blank", [..., None, [..., ...], [1, ...]])
def test_a_blank_is_not_answered_and_gets_no_hint(blank):
    verdict = check_answer(blank, [1, 2], hint="Count.")
    assert verdict.correct is None
    assert not verdict
    assert "a list of 2 numbers" in str(verdict)
    assert "Count" not in str(verdict)


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        ([9, 9], "Not yet. Hint: Use <exp>."),
        ([2.0536, 9], "1 of the 2 numbers"),
        ([2.1, 7.77], "Give more digits"),
        (9, "a list of 2 numbers, but you gave one number"),
        ("9", "of type str"),
        (len, "of type builtin"),
    ],
)
def test_a_wrong_answer_gets_advice_and_never_the_value(answer, advice):
    verdict = check_answer(answer, [2.05, 7.77], hint="Use <exp>.")
    assert advice in str(verdict)
    shown = str(verdict) + verdict._repr_html_() + verdict.to_latex() + repr(vars(verdict))
    assert "2.05" not in shown
    assert "7.77" not in shown
    assert "<exp>" not in verdict._repr_html_()


def test_a_right_answer_gets_no_hint():
    assert str(check_answer(1, 1, hint="Count.")) == "Right."


def test_a_key_of_the_first_version_is_still_read():
    key = "nbglm1:eJyLjjbSMzDV0TU20DOI1YkGkkAekDSN1VEKLU5VSK0o0IgpNTBOMtLUU4oFAP9bC2c="
    assert check_answer([2.054, -30], key)
    assert str(check_answer([2.056, 0], key)) == "Not yet. Hint: Use exp(β)."


@pytest.mark.parametrize(
    ("expected", "options", "message"),
    [
        ("two", {}, "finite number"),
        ([], {}, "finite number"),
        (np.nan, {}, "finite number"),
        (1, {"tolerance": -1}, "0 or more"),
        (1, {"hint": 3}, "must be text"),
        ("nbglm2:abcd", {}, "later version"),
        (Key.of(1).sealed()[:-6], {}, "damaged"),
        (Key.of(1).sealed(), {"tolerance": 9}, "its own hint"),
    ],
)
def test_a_faulty_check_is_an_error(expected, options, message):
    with pytest.raises(NbglmError, match=message):
        check_answer(..., expected, **options)


def test_slips_of_form_are_told_from_slips_of_method():
    assert check_answer(pd.Series([1.2041, 1.2042]), 1.20).correct
    assert not check_answer([1.2, 1.5], 1.20).correct
    assert "another order" in str(check_answer([1.27, 13.2], [13.2, 1.27], hint="Method."))
    assert "factor of 100" in str(check_answer(4.55, 0.0455, hint="Method."))
