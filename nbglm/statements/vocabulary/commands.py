"""What a script does besides working things out: loading, attaching and printing."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.errors import DataError, FormulaError, NbglmWarning
from nbglm.fit.fit import Fit
from nbglm.formula.contrasts import Contrast, named_contrast
from nbglm.formula.syntax import Name
from nbglm.formula.values import Factor, as_factor, kind_of
from nbglm.statements.indexing import member, with_member
from nbglm.statements.parser import spelt
from nbglm.statements.showing import Text, displays, spell
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    as_array,
    matrix,
    plain,
    record,
    spell_labels,
    vector,
)
from nbglm.statements.vocabulary.fields import of_fit


@define("library require", "package quietly warn.conflicts", quiet=True)
def _library(call: Given) -> None:
    call.allow("quietly warn.conflicts")
    packages = call.cell.settings.packages
    if (name := spelt(call.source("package"))) in packages:
        packages.remove(name)
    packages.append(name)


define("invisible", "x", quiet=True)(lambda call: call.first)
define("suppressMessages suppressPackageStartupMessages", "expr")(lambda call: call.first)


@define("suppressWarnings", "expr")
def _without_warnings(call: Given) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NbglmWarning)
        return call.first


@define("data", "... package", quiet=True)
def _data(call: Given) -> None:
    call.allow("package")
    for _, node in call.dots(named=False):
        if (value := call.cell.reload(name := spelt(node))) is None:
            raise DataError(
                f'"{name}" is not in the notebook or among the bundled data. Save it from R with '
                f'saveRDS({name}, "{name}.rds"), and read it with {name} <- readRDS("{name}.rds").'
            )
        call.cell.bind(name, value)


@define("attach attach.all", "what warn.conflicts", quiet=True)
def _attach(call: Given) -> None:
    call.allow("warn.conflicts")
    call.cell.settings.attached.append((call.node("what").label, call.frame("what").copy()))


@define("detach", "name", quiet=True)
def _detach(call: Given) -> None:
    settings = call.cell.settings
    name = spelt(call.source("name")) if "name" in call else None
    if name and name.startswith("package:"):
        settings.packages[:] = [each for each in settings.packages if each != name[8:]]
        return
    places = [i for i, (label, _) in enumerate(settings.attached) if name in (None, label)]
    if not places:
        raise DataError(f"{name or 'nothing'} is {'not ' * bool(name)}attached.")
    del settings.attached[places[-1]]


@define("rm", "...", quiet=True)
def _remove(call: Given) -> None:
    for _, node in call.dots(named=False):
        call.cell.remove(spelt(node))


@define("with within", "data expr")
def _with(call: Given) -> Any:
    data: Any = of_fit(call.first) if isinstance(call.first, Fit) else call["data"]
    data = data if isinstance(data, Record) else call.frame("data")
    with call.cell.inside(data), call.cell.assigning() as made:
        value = call.raw("expr")
    if call.name == "with":
        return value
    for name in reversed(made):  # the order in which R adds them
        data = with_member(data, name, plain(made[name]))
    return data


@define("set.seed", "seed", quiet=True)
def _set_seed(call: Given) -> None:
    call.cell.settings.seed = abs(int(call.number("seed")))


_PRINTING = "digits width height scipen show.signif.stars useFancyQuotes"


@define("options", f"old contrasts {_PRINTING}", quiet=True)
def _options(call: Given) -> Record:
    settings = call.cell.settings
    before = record({"contrasts": [f"contr.{kind}" for kind in settings.contrasts]})
    call.skip(_PRINTING)
    if "old" in call or "contrasts" in call:
        given = member(call["old"], "contrasts") if "old" in call else call.array("contrasts")
        if len(given) != 2:
            raise FormulaError('contrasts takes two names, as in c("contr.sum", "contr.poly").')
        settings.contrasts = tuple(named_contrast(name).kind for name in given.strings)
    return before


def _coding(call: Given, kind: str, factor: Factor) -> Any:
    return call.cell.apply(f"contr.{kind.replace('sas', 'SAS')}", vector(list(factor.levels)))


@define("contrasts", "x")
def _contrasts(call: Given) -> Any:
    factor = as_factor(call.array("x").data)
    if factor.contrast is not None:
        values, names = factor.contrast.code(factor.levels, call.node("x").label)
        return matrix(values, factor.levels, names if factor.contrast.names else None)
    return _coding(call, call.cell.settings.contrasts[factor.ordered], factor)


@define("C", "object contr")
def _with_contrasts(call: Given) -> Any:
    node = call.source("contr")
    is_word = isinstance(node, Name) and call.cell.find(node.name) is None
    value = vector(spelt(node)) if is_word else call["contr"]
    return call.cell.apply("contrasts<-", call["object"], value=value)


@define("contrasts<-", "x how.many value")
def _set_contrasts(call: Given) -> Array:
    x = call.array("x")
    if kind_of(x.data) not in ("categories", "text"):
        raise DataError("contrasts are for factors. Use factor() first.")
    factor, given = as_factor(x.data), call["value"]
    if given is None:
        return x.holding(replace(factor, contrast=None))
    if isinstance((given := as_array(given)).data, Factor):
        given = _coding(call, named_contrast(given.strings[0]).kind, factor)
    names = given.names[1] if len(given.shape) == 2 else None
    contrast = Contrast(
        "matrix",
        np.column_stack([given.numbers]),
        None if names is None else tuple(spell_labels(names)),
        count=call.number("how.many"),
    )
    contrast.code(factor.levels, call.node("x").label)  # which refuses the wrong shape now
    return x.holding(replace(factor, contrast=contrast))


_LAYOUT = "digits signif.stars row.names quote zero.print correlation comp"


@define("print", f"x {_LAYOUT}", quiet=True)
def _print(call: Given) -> Any:
    call.only("correlation", 0)
    call.skip(_LAYOUT)
    call.cell.show(call.first)
    return call.first


@define("printCoefmat kable xtable pander View", f"x {_LAYOUT} caption")
def _print_table(call: Given) -> Rich:
    call.skip(f"{_LAYOUT} caption")
    x = call.first
    if isinstance(x, Fit):  # whose table is that of its coefficients
        x = call.cell.apply("coef", call.cell.apply("summary", x))
    return Rich(next(displays(x, call.node("x").label)), plain(x))


@define("cat", "... sep", quiet=True)
def _concatenate_and_print(call: Given) -> None:
    words = [word for _, value in call.values(named=False) for word in spell(as_array(value))]
    call.cell.show(Text(call.word("sep", " ").join(words).strip("\n")))


@define("sprintf", "fmt ...")
def _format(call: Given) -> Any:
    layout, arrays = call.word("fmt"), [as_array(value) for _, value in call.values(named=False)]
    fields = re.findall(r"%[-+ 0]?\d{0,2}(?:\.\d{1,2})?([a-z%])|(%)", layout)
    kinds = [kind or odd * 2 for kind, odd in fields if kind != "%"]
    if len(kinds) != len(arrays) or not set(kinds) <= set("sdifeg"):
        raise FormulaError("sprintf() takes one value for each of %s, %d, %f, %e and %g.")
    columns = [
        x.strings if kind == "s" else x.numbers.ravel("F").tolist()
        for kind, x in zip(kinds, arrays, strict=True)
    ]
    if any(kind in "di" and (x.numbers % 1).any() for kind, x in zip(kinds, arrays, strict=True)):
        raise FormulaError("%d takes whole numbers. Use %f or %g.")
    count = max(map(len, columns), default=1)
    return vector(
        [layout % tuple(column[i % len(column)] for column in columns) for i in range(count)]
    )
