"""C(), which gives a factor its contrasts, and the contr.* functions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nbglm._limits import check_limit
from nbglm.formula.calls import Arguments, function
from nbglm.formula.contrasts import CONTRASTS, Contrast, named_contrast
from nbglm.formula.functions.factors import categorical
from nbglm.formula.operators import check_length
from nbglm.formula.syntax import Call, Name, error_at
from nbglm.formula.values import Columns, Factor, Value, as_numbers


@function("C", "object contr how.many base")
def _with_contrast(call: Arguments) -> Value:
    factor = categorical(call, "object")
    if call.evaluator.is_new:
        return factor
    contrast = (
        _chosen(call) if "contr" in call else Contrast("poly" if factor.ordered else "treatment")
    )
    contrast = replace(contrast, count=call.number("how.many", None))
    if "base" in call:
        contrast = replace(contrast, base=call.number("base", 1), numbered=True)
    return replace(factor, contrast=contrast)


def _chosen(call: Arguments) -> Contrast:
    node = call.node("contr")
    if isinstance(node, Call) and node.function.lower() in CONTRASTS:
        raise error_at(node, 'that is patsy\'s. In R: C(g, sum), or relevel(g, ref = "b").')
    if isinstance(node, Name) and node.name not in call.evaluator.env:
        # Given the function itself, R calls it with a count, so the levels' names are lost.
        return replace(named_contrast(node.name), numbered=node.name.startswith("contr."))
    if isinstance(given := call["contr"], Factor):
        return named_contrast(call.word("contr", ""))
    names = given.names if isinstance(given, Columns) else None
    return Contrast("matrix", np.column_stack([as_numbers(given)]), names)


def _contrast_matrix(call: Arguments) -> Value:
    given = call["n"]
    is_count = len(given) == 1 and not isinstance(given, Factor)
    count = check_length(call.number("n", 0)) if is_count else len(given)
    check_limit("columns", count, f"{call.call.label} would have {count:,} columns")
    levels = map(str, range(1, count + 1)) if is_count else call.strings("n")
    contrast = replace(named_contrast(call.name), base=call.number("base", 1))
    return Columns(*contrast.code(tuple(levels), call.call.label))


function("contr.treatment", "n base", pools=True)(_contrast_matrix)
function("contr.sum contr.helmert contr.poly contr.SAS", "n", pools=True)(_contrast_matrix)
