"""The names that users are promised, held against tests/public_surface.txt.

The listing only grows: ``python -m tests.test_public_surface`` adds what is new. A function
with a new optional argument has a line for each form, and every form must keep working.
"""

import argparse
import ast
import inspect
import re
from pathlib import Path

import numpy as np

import nbglm
from nbglm.notebook import cli, options

LISTING = Path(__file__).with_name("public_surface.txt")


def results():
    """One of each kind of result, under the call that makes it."""
    cars, cuse = nbglm.datasets.load("cars"), nbglm.datasets.load("cuse")
    x, y, counts = cars["speed"], cars["dist"], "cbind(using, notUsing) ~ age"
    line, logistic = nbglm.lm("dist ~ speed", cars), nbglm.glm(counts, cuse, "binomial")
    spline = nbglm.smooth_spline(x, y, df=4)
    mtcars, papers = nbglm.datasets.load("mtcars"), nbglm.datasets.load("biochemists")
    mixed = nbglm.lmer("Reaction ~ Days + (1 | Subject)", nbglm.datasets.load("sleepstudy"))
    return {
        "lm()": line,
        "glm()": logistic,
        'glm(engine="dask")': nbglm.glm(counts, cuse, "binomial", engine="dask"),
        "gls()": nbglm.gls("dist ~ speed", cars, covariance=np.eye(50)),
        "empirical_logit()": nbglm.empirical_logit(counts, cuse),
        "rlm()": nbglm.rlm("dist ~ speed", cars),
        "gam()": nbglm.gam("dist ~ s(speed)", cars),
        "backfit()": nbglm.backfit("dist ~ s(speed)", cars),
        "smooth_spline()": spline,
        "loess()": nbglm.loess("dist ~ speed", cars),
        "lowess()": nbglm.lowess(x, y),
        "anova()": nbglm.anova(line),
        "best_subsets()": nbglm.best_subsets("dist ~ speed", cars),
        "bias_variance()": nbglm.bias_variance(np.sin, x, df=[3], repeats=2),
        "binned_residuals()": line.binned_residuals(),
        "bootstrap()": line.bootstrap(B=9, seed=1),
        "bootstrap_test()": nbglm.bootstrap_test(line.update("~ 1"), line, 9, seed=1),
        "compare()": nbglm.compare(line),
        "coverage()": nbglm.coverage(lambda rng: 0, {"fixed": lambda data: (-1, 1)}, 0, 2),
        "ns()": nbglm.ns(x, 3),
        "ns().explore()": nbglm.ns(x, 3).explore(),
        "glm().cross_validate()": line.cross_validate("loo"),
        "glm().explore()": logistic.explore(),
        "glm().odds_ratios()": logistic.odds_ratios(),
        "glm().step()": logistic.step(),
        "glm().summary()": logistic.summary(),
        "glm().wald_test()": logistic.wald_test(),
        "smooth_spline().bootstrap()": spline.bootstrap("residual", 9, seed=1),
        "smooth_spline().criteria()": spline.criteria(),
        "smooth_spline().matrices()": spline.matrices(),
        "multinom()": nbglm.multinom("gear ~ mpg", mtcars),
        "polr()": nbglm.polr("gear ~ mpg", mtcars),
        "zeroinfl()": nbglm.zeroinfl("art ~ ment", papers),
        "hurdle()": nbglm.hurdle("art ~ ment", papers),
        "glmnet()": nbglm.glmnet("mpg ~ wt + hp", mtcars, lam=1),
        "lmer()": mixed,
        "lmer().ranef": mixed.ranef,
        "glmer()": nbglm.glmer("incidence ~ (1 | herd)", nbglm.datasets.load("cbpp"), "poisson"),
        "glm().check()": logistic.check(seed=1),
        "glm().marginal_means()": logistic.marginal_means(),
        "glm().marginal_effects()": logistic.marginal_effects(),
        "glm().roc()": logistic.roc(),
        "glm().roc().confusion()": logistic.roc().confusion(),
        "glm().trace()": logistic.trace(),
        "lm().box_cox()": line.box_cox(),
        "limits": nbglm.limits,
    }


def spelt(name, member):
    """A name, and for a function its arguments and defaults."""
    member = getattr(member, "__wrapped__", member)
    if not inspect.isfunction(member):
        return name
    parameters = inspect.signature(member).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def members(result):
    """A result's public members, less those that a widget inherits from ipywidgets."""
    own = [kind for kind in type(result).__mro__ if kind.__module__.startswith("nbglm")]
    names = {name for kind in own for name in vars(kind)} | set(getattr(result, "__dict__", ()))
    lent = set(dir(result)) - set(dir(type(result))) if hasattr(result, "_face") else set()
    return [
        spelt(name, inspect.getattr_static(result._face if name in lent else result, name))
        for name in sorted(names | lent)
        if not name.startswith("_") and name in dir(result)
    ]


def flags(command, parser):
    """Each flag of a command and of its subcommands, with any choices of value."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(f"{command} {name}", inner)
        for flag in action.option_strings:
            yield f"{command} {flag}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def surface():
    lines = []
    for module in (nbglm, nbglm.datasets, nbglm.errors):
        lines += [f"{module_name(module)}.{spelt(n, getattr(module, n))}" for n in module.__all__]
    for call, result in results().items():
        lines += ["", *(f"{call}.{member}" for member in members(result))]
    return [*lines, *flags("%%glm", options._parser()), *flags("nbglm", cli._parser())]


def module_name(module):
    return "nbglm" if module is nbglm else module.__name__.rpartition(".")[2]


def split(line):
    """A line's name, and its positional and keyword arguments with their defaults."""
    if line.startswith(("%%glm ", "nbglm ")):
        return line, [], []
    name, signature = re.fullmatch(r"(.*\.\w+)(\(.*\))?", line).groups()
    given = ast.parse(f"def f{signature or '()'}: pass").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults

    def pairs(arguments, values):
        return [(a.arg, v and ast.unparse(v)) for a, v in zip(arguments, values, strict=True)]

    return name, pairs(given.args, defaults), pairs(given.kwonlyargs, given.kw_defaults)


def still_works(old, new):
    """Whether every call of the old form means the same in the new."""
    (_, positional, keywords), (_, now_positional, now_keywords) = old, new
    before, now = dict(positional + keywords), dict(now_positional + now_keywords)
    in_place = [n for n, _ in now_positional[: len(positional)]] == [n for n, _ in positional]
    kept = all(name in now and default in (None, now[name]) for name, default in before.items())
    return in_place and kept and all(now[name] for name in now.keys() - before.keys())


def listed():
    return list(filter(None, LISTING.read_text("utf-8").splitlines()))


def test_every_public_name_is_listed():
    assert set(filter(None, surface())) - set(listed()) == set()


def test_every_listed_call_still_works():
    now = {form[0]: form for form in map(split, filter(None, surface()))}
    forms = map(split, listed())
    assert [old[0] for old in forms if not (old[0] in now and still_works(old, now[old[0]]))] == []


if __name__ == "__main__":
    groups = {}
    for line in dict.fromkeys([*listed(), *filter(None, surface())]):
        groups.setdefault(split(line)[0].rpartition(".")[0], []).append(line)
    blocks = (
        "\n".join(sorted(lines, key=lambda line: split(line)[0])) for lines in groups.values()
    )
    LISTING.write_text("\n\n".join(blocks) + "\n", "utf-8")
