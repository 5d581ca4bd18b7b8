from importlib import resources

import pytest

from nbglm import datasets
from nbglm.errors import ArgumentError


def test_every_file_is_listed_and_credited():
    files = sorted(file.name for file in (resources.files("nbglm.data") / "sets").iterdir())
    assert files == [f"{name}.csv" for name in datasets.names()]
    for name in datasets.names():
        assert not datasets.load(name).isna().any(axis=None)
        assert "Source: " in datasets.describe(name)


def test_levels_keep_the_order_that_r_gives_them():
    assert list(datasets.load("warpbreaks")["tension"].cat.categories) == ["L", "M", "H"]


def test_a_misspelt_name():
    with pytest.raises(ArgumentError, match='Did you mean "cuse"'):
        datasets.load("cues")


def test_numbered_groups_are_factors_and_ratings_are_ordered():
    subjects = datasets.load("sleepstudy")["Subject"]
    assert subjects.value_counts().tolist() == [10] * 18
    assert datasets.load("cbpp")["herd"].cat.categories[9] == "10"
    housing = datasets.load("housing")
    assert housing["Sat"].cat.ordered
    assert not housing["Infl"].cat.ordered
