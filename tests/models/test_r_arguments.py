"""An argument that R's function has, and ours lacks, is answered with what to write."""

import pytest

import nbglm
from nbglm.errors import ArgumentTypeError


@pytest.mark.parametrize(
    ("kind", "argument", "advice"),
    [
        ("zeroinfl", "dist", "family="),
        ("hurdle", "zero_dist", "nothing"),
        ("polr", "method", "link="),
        ("polr", "Hess", "nothing"),
        ("multinom", "trace", "nothing"),
        ("rlm", "method", "psi="),
    ],
)
def test_the_error_names_the_mend(kind, argument, advice):
    with pytest.raises(ArgumentTypeError, match=f'"{argument}". Write {advice}'):
        getattr(nbglm, kind)("y ~ 1", {"y": [0, 1, 2]}, **{argument: True})
