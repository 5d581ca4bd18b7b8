"""The names that users are promised, held against tests/public_surface.txt.

After a deliberate change, write the listing again with ``python -m tests.test_public_surface``.
Lines may be added to it. To alter or remove one breaks users' code.
"""

import inspect
from pathlib import Path

import numpy as np

import nbglm

LISTING = Path(__file__).with_name("public_surface.txt")


def results():
    """One of each kind of result, under the call that makes it."""
    cars, cuse = nbglm.datasets.load("cars"), nbglm.datasets.load("cuse")
    x, y, counts = cars["speed"], cars["dist"], "cbind(using, notUsing) ~ age"
    line, logistic = nbglm.lm("dist ~ speed", cars), nbglm.glm(counts, cuse, "binomial")
    spline = nbglm.smooth_spline(x, y, df=4)
    return {
        "lm()": line,
        "glm()": logistic,
        "gls()": nbglm.gls("dist ~ speed", cars, covariance=np.eye(50)),
        "empirical_logit()": nbglm.empirical_logit(counts, cuse),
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
        "limits": nbglm.limits,
    }


def spelt(name, member):
    """A name, and for a function its arguments and defaults."""
    if not inspect.isfunction(member):
        return name
    parameters = inspect.signature(member).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def members(result):
    """A result's public members, less those that a widget inherits from ipywidgets."""
    own = [kind for kind in type(result).__mro__ if kind.__module__.startswith("nbglm")]
    names = {name for kind in own for name in vars(kind)} | set(getattr(result, "__dict__", ()))
    return [
        spelt(name, inspect.getattr_static(result, name))
        for name in sorted(names)
        if not name.startswith("_")
    ]


def surface():
    lines = []
    for module in (nbglm, nbglm.datasets, nbglm.errors):
        lines += [f"{module_name(module)}.{spelt(n, getattr(module, n))}" for n in module.__all__]
    for call, result in results().items():
        lines += ["", *(f"{call}.{member}" for member in members(result))]
    return lines


def module_name(module):
    return "nbglm" if module is nbglm else module.__name__.rpartition(".")[2]


def test_the_public_surface_is_as_listed():
    assert surface() == LISTING.read_text("utf-8").splitlines()


if __name__ == "__main__":
    LISTING.write_text("\n".join(surface()) + "\n", "utf-8")
