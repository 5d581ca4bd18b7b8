"""What a script does besides working things out: loading, attaching and printing."""

from __future__ import annotations

import re
from typing import Any

from nbglm.errors import DataError, FormulaError
from nbglm.fit.fit import Fit
from nbglm.formula.contrasts import named_contrast
from nbglm.statements.parser import spelt
from nbglm.statements.showing import Text, displays, spell
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Record, Rich, as_array, vector
from nbglm.statements.vocabulary.fields import of_fit


@define("library require", "package quietly warn.conflicts", quiet=True)
def _library(call: Given) -> None:
    call.allow("quietly warn.conflicts")
    packages = call.cell.settings.packages
    if (name := spelt(call.source("package"))) in packages:
        packages.remove(name)
    packages.append(name)


@define("suppressMessages suppressPackageStartupMessages invisible", "x", quiet=True)
def _quietly(call: Given) -> Any:
    if (
        call.name != "invisible"
        and not call.node("x").label.startswith(("library(", "require("))
        and "<-" not in call.node("x").label
    ):
        call.cell.show(call.first)
    return call.first


@define("data", "... package", quiet=True)
def _data(call: Given) -> None:
    call.allow("package")
    for _, node in call.dots(named=False):
        if (value := call.cell.find(name := spelt(node))) is None:
            raise DataError(
                f'"{name}" is not in the notebook or among the bundled data. Save it from R with '
                f'saveRDS({name}, "{name}.rds"), and read it with {name} <- readRDS("{name}.rds").'
            )
        call.cell.bind(name, value)


@define("attach", "what warn.conflicts", quiet=True)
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


@define("with", "data expr")
def _with(call: Given) -> Any:
    data = of_fit(call.first) if isinstance(call.first, Fit) else call["data"]
    with call.cell.inside(data if isinstance(data, Record) else call.frame("data")):
        return call.raw("expr")


@define("set.seed", "seed", quiet=True)
def _set_seed(call: Given) -> None:
    call.cell.settings.seed = abs(int(call.number("seed")))


@define("options", "contrasts", quiet=True)
def _options(call: Given) -> None:
    names = call.array("contrasts").strings
    if len(names) != 2:
        raise FormulaError('contrasts takes two names, as in c("contr.sum", "contr.poly").')
    call.cell.settings.contrasts = tuple(named_contrast(name).kind for name in names)


@define("print", "x digits", quiet=True)
def _print(call: Given) -> Any:
    value = call.first
    if "digits" in call and isinstance(value, Array):
        value = call.cell.apply("signif", value, call["digits"])
    call.cell.show(value)
    return call.first


@define("printCoefmat kable", "x")
def _print_table(call: Given) -> Rich:
    return Rich(next(displays(call.first, call.node("x").label)), call["x"])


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
