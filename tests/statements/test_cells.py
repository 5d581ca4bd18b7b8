"""R statements in the magic: what reaches the notebook, what is shown, and what is refused."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.utils.capture import capture_output

import nbglm
from nbglm import datasets, lm
from nbglm.errors import LimitError, NbglmError
from nbglm.fit.fit import Fit
from nbglm.statements.boundary import REFUSED
from nbglm.statements.session import Session, read_statement
from nbglm.statements.table import VOCABULARY
from nbglm.statements.vocabulary.accessors import ACCESSORS
from nbglm.statements.vocabulary.models import MODELS
from tests.support import assert_close

DOCS = Path(__file__).parents[2] / "docs"


def run(shell, cell, flags=""):
    with capture_output() as captured:
        shell.run_cell_magic("glm", flags, cell)
    return [each.data["text/plain"] for each in captured.outputs if "text/plain" in each.data]


def test_values_reach_the_notebook_and_come_back(shell):
    first = "my.fit <- lm(dist ~ speed, cars); X <- model.matrix(my.fit)\nr <- resid(my.fit)"
    assert run(shell, f"{first}\nlambda <- 2; s <- summary(my.fit); t <- table(cars$speed)") == []
    names = shell.user_ns
    assert names["lambda_"] == 2
    pd.testing.assert_series_equal(
        names["r"], names["my_fit"].residuals(), check_names=False, check_index_type=False
    )
    run(
        shell,
        "b <- solve(t(X) %*% X, t(X) %*% cars$dist)[, 1] * lambda\n"
        "worst <- names(which.max(r))\nv <- s$sigma; n <- as.data.frame(t)$Freq[1]",
    )
    assert_close(names["b"], 2 * names["my_fit"].coef)
    assert (names["worst"], names["v"], names["n"]) == ("49", names["my_fit"].sigma, 2)


def test_a_frame_is_never_edited_and_data_brings_it_back(shell):
    shell.user_ns["d"] = mine = datasets.load("cars")
    for _ in range(2):
        run(shell, "data(d)\nd$speed <- 2 * d$speed; d[1, 'dist'] <- 0")
        assert shell.user_ns["d"].iloc[0].tolist() == [8, 0]
    pd.testing.assert_frame_equal(mine, datasets.load("cars"))


def test_an_index_of_values_is_not_counted_from_one(shell):
    shell.user_ns["d"] = datasets.load("longley").set_index("Year")
    run(shell, "first <- names(fitted(lm(Employed ~ GNP, d[-1, ])))[1]")
    assert shell.user_ns["first"] == "1948"


def test_bare_formulas_keep_their_flags_among_statements(shell):
    cell = "a.1 <- carb ~ wt\nb <- coef(a.1)\nbig = . ~ . + hp\n  + qsec\nplain <- glm(carb ~ wt)"
    shown = run(shell, cell, "-d mtcars -f poisson")
    names = shell.user_ns
    assert_close(names["b"], nbglm.glm("carb ~ wt", datasets.load("mtcars"), "poisson").coef)
    assert names["big"].formula == "carb ~ wt + hp + qsec"
    assert_close(names["plain"].coef, lm("carb ~ wt", datasets.load("mtcars")).coef)
    assert len(shown) == 3
    assert "Analysis of Deviance" in shown[2]


@pytest.mark.parametrize(
    "cell",
    [
        "f <- dist ~ speed\nm <- lm(f, cars)",
        "dist <- cars$dist; speed <- cars$speed\nf <- dist ~ speed\nm <- lm(f)",
        "> m <- lm(dist ~\n+   speed, cars)",
        "m = cars |>\n  lm(dist ~ speed, data = _)",
        "d <- within(cars, {\n  x <- speed\n  y <- dist +\n 0\n})\nlm(y ~ x, d) -> m",
        "attach(cars)\nm <- step(lm(dist ~ 1), ~ speed, trace = 0)",
    ],
)
def test_ways_to_write_one_fit(cell, shell):
    assert run(shell, cell) == []
    assert_close(shell.user_ns["m"].coef, lm("dist ~ speed", datasets.load("cars")).coef)


def test_what_r_prints_is_shown(shell):
    shown = run(
        shell, "x <- 3\n-x\n(y = c(a = 1.23456789))\ninvisible(x)\nfactor('a')\ncat('x is', x)"
    )
    assert [text.split("\n")[-1].strip() for text in shown] == [
        "[1] -3",
        "1.234568",
        "Levels: a",
        "x is 3",
    ]


def test_base_graphics_get_one_note(shell):
    cell = "par(mfrow = c(1, 2))\nplot(dist ~ speed, cars)\nplot(cars$speed)\nabline(h = rnorm(1))"
    (note,) = run(shell, cell)
    assert "par(), plot(), abline()" in " ".join(note.split())


@pytest.mark.parametrize(
    "line",
    [
        "plot(m, which = 1, main = 'a')",
        "termplot(m, partial.resid = TRUE, terms = 1)",
        "avPlots(m, ~ wt)",
        "boxcox(m)",
        "binnedplot(fitted(m), resid(m))",
        "plot(gam(mpg ~ s(wt), data = mtcars), select = 1)",
        "plot(glmnet(as.matrix(mtcars[, 2:4]), mtcars$mpg))",
        "plot(regsubsets(mpg ~ wt + hp, mtcars))",
        "halfnorm(hatvalues(m), labs = rownames(mtcars))",
        "prplot(m, 2)",
        "termplot(m, data = mtcars)",
        "logtrans(m)",
        "influenceIndexPlot(m)",
        "plot(profile(glm(carb ~ wt, poisson, mtcars)))",
        "aov(breaks ~ tension + Error(wool), warpbreaks)",
        "sumary(m)",
        "summary(mtcars)",
        "str(warpbreaks)",
        "ftable(xtabs(Freq ~ Sat + Infl + Cont, housing))",
        "glance(m)",
        "step(m)",
        "confint(lmer(Reaction ~ Days + (1 | Subject), sleepstudy))",
    ],
)
def test_plots_and_tables_display(line, shell):
    run(shell, "m <- lm(mpg ~ wt + hp, mtcars)")
    with capture_output() as captured:
        shell.run_cell_magic("glm", "", line)
    data = captured.outputs[0].data
    assert {"image/png", "text/html"} & set(data) or data["text/plain"].startswith("<Figure")


def test_library_chooses_the_gam(shell):
    run(shell, "a <- gam(dist ~ s(speed), data = cars); library(gam)")
    run(
        shell,
        "b <- gam(dist ~ s(speed, 3), data = cars); c <- mgcv::gam(dist ~ s(speed), data = cars)",
    )
    assert [type(shell.user_ns[name]).__name__ for name in "abc"] == [
        "GamFit",
        "BackfitFit",
        "GamFit",
    ]


def test_files_are_read_as_r_reads_them(shell, tmp_path):
    (tmp_path / "a.csv").write_text('"","body mass","g"\n"1",2.5,"u"\n"2",3.5,"v"\n')
    (tmp_path / "a.txt").write_text("x y\n5 1 2\n7 3 4\n")
    (tmp_path / "b.txt").write_text("1 2\n3 4\n")
    folder = tmp_path.as_posix()
    run(
        shell,
        f'a <- read.csv("{folder}/a.csv"); b <- rownames(read.table("{folder}/a.txt"))\n'
        f'c <- read.table("{folder}/b.txt"); e <- read.csv("{folder}/a.csv", row.names = 1)',
    )
    names = shell.user_ns
    assert list(names["a"]) == ["X", "body.mass", "g"]
    assert list(names["e"]) == ["body.mass", "g"]
    assert list(names["b"]) == ["5", "7"]
    assert names["c"].to_dict("list") == {"V1": [1, 3], "V2": [2, 4]}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("for (i in 1:3) {\n x <- i\n}", "loop in Python"),
        ("f <- function(x) x", "with def"),
        ("y <- 1 + rnorm(3)", "default_rng"),
        ("cars %>% filter(speed > 3)", "pandas"),
        ("ggplot(cars) + geom_point()", "plot_effect"),
        ("write.csv(cars, 'a.csv')", "to_csv"),
        ("system('ls')", "never does"),
        ("lm(dist ~ speed, cars, wieghts = speed)", 'Did you mean "weights"'),
        ("sumarry(cars)", "Did you mean"),
        ("tree(dist ~ speed, cars)", "model that nbglm does not have"),
        ("betaCI(cars)", r"knows\. Tab"),
        ("h <- hist(cars$speed)", "no value"),
        ("lm(dist ~ speed, cars", "never closed"),
        ("1 <- 2", "assigned to"),
    ],
)
def test_refusals_come_before_anything_runs(line, words, shell):
    with pytest.raises(NbglmError, match=words) as caught:
        run(shell, f"first <- 1\n{line}")
    assert "^" in str(caught.value).splitlines()[-1]
    assert "first" not in shell.user_ns


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("predict(m, cars, scale = 2)", "will not ignore"),
        ("predict(g, cars, interval = 'confidence')", 'no argument "interval"'),
        ("anova(lm(dist ~ speed, cars), dispersion = 1)", "will not ignore"),
        ("lm(dist ~ speed, cars, singular.ok = FALSE)", "will not ignore"),
        ("residuals(g, type = 'p')", "choices"),
        ("m[[1]]", "by name"),
        ("g$df", 'no "df"'),
        ("cars$sped", 'Did you mean "speed"'),
        ("coef(m)[3]", "past the end"),
        ("f + 1", "no variable"),
        ("predict(lm(cars$dist ~ cars$speed), data.frame(speed = 1))", "no column"),
        ("anova(gam(dist ~ s(speed), data = cars))[1, 2]", "laid out differently"),
        ("sapply(1:2, 'system')", "must name a function"),
        ("lm('y ~ system(1)', cars)", "never does"),
    ],
)
def test_what_cannot_be_r_s_number_is_an_error(line, words, shell):
    shell.user_ns["f"] = np.sin
    run(shell, "m <- lm(dist ~ speed, cars); g <- glm(dist ~ speed, poisson, cars)")
    with pytest.raises(NbglmError, match=words):
        run(shell, line)


@pytest.mark.parametrize(
    "line",
    [
        "matrix(0, 1e6, 1e6)",
        "diag(1e6)",
        "1:1e12",
        "outer(1:1e6, 1:1e6)",
        "expand.grid(1:1e5, 1:1e5)",
        "(" * 60 + "1" + ")" * 60,
        "{" * 200 + "1" + "}" * 200,
        "x" + "$a" * 200,
        "x <- " * 200 + "1",
        "1" + " |> c()" * 2000,
    ],
    ids=lambda line: line[:20],
)
def test_the_limits_hold(line, shell):
    with pytest.raises(LimitError):
        run(shell, line)


@pytest.mark.parametrize(
    ("typed", "word"),
    [
        ("cooks.d", "cooks.distance"),
        ("cars$sp", "speed"),
        ("my.fit$df.r", "df.residual"),
        ("lm(data = trees, Vol", "Volume"),
    ],
)
def test_tab_completes_the_vocabulary(typed, word, shell):
    run(shell, "my.fit <- lm(dist ~ speed, cars)")
    cell = f"%%glm\n{typed}"
    with provisionalcompleter():
        assert [each.text for each in shell.Completer.completions(cell, len(cell))] == [word]


def table_rows(page):
    text = (DOCS / page).read_text("utf-8")
    return [line.split(" | ") for line in text.splitlines() if line.startswith("| ")]


def members_of_fits(kind=Fit):
    return set(dir(kind)).union(*map(members_of_fits, kind.__subclasses__()))


def test_the_guide_from_r_agrees_with_the_table():
    rows = table_rows("from-r.md")
    theirs = {name for row in rows for name in re.findall(r"([A-Za-z][\w.]*)\(", row[0])}
    assert theirs - {"function", "f", "s", "lo"} <= VOCABULARY.keys() | REFUSED.keys()
    assert MODELS.keys() <= theirs
    members = {name for row in rows for name in re.findall(r"`m\.(\w+)", row[1])}
    assert {ours for _, ours in ACCESSORS.values()} - {"se"} <= members
    functions = {name for row in rows for name in re.findall(r"`(\w+)\(", row[1])}
    assert all(callable(getattr(nbglm, name)) for name in functions)
    assert members <= members_of_fits()


def test_the_functions_in_the_manual_exist():
    text = (DOCS / "r-statements.md").read_text("utf-8")
    listed = re.findall(r"`([\w.]+)`", text.partition("## Functions")[2].partition("\n\n`")[0])
    assert len(listed) > 100
    assert set(listed) <= VOCABULARY.keys()


def test_clearing_the_workspace_leaves_the_notebook_alone(shell):
    shell.user_ns["mine"] = 1
    assert "rm()" in run(shell, "rm(list = ls())\nb <- mine + 1")[0]
    assert shell.user_ns["b"] == 2


def test_vuong_has_the_statistics_that_pscl_prints(shell):
    fits = "glm(art ~ ment, poisson, bioChemists), zeroinfl(art ~ ment, bioChemists)"
    run(shell, f"v <- vuong({fits})")
    z = shell.user_ns["v"].to_frame()["z"]
    np.testing.assert_allclose(z, [-4.353475, -4.179980, -3.761950], rtol=1e-4)


def test_a_fit_with_a_given_theta_keeps_its_dispersion_in_python(shell):
    run(shell, "m <- glm(Days ~ Eth + Age, negative.binomial(2), quine)")
    smaller = shell.user_ns["m"].update(". ~ Eth")
    pearson = (smaller.residuals("pearson") ** 2).sum() / smaller.df_residual
    assert smaller.dispersion == pytest.approx(pearson, rel=1e-4)
    assert pickle.loads(pickle.dumps(smaller)).dispersion == smaller.dispersion


@pytest.mark.parametrize("code", ["plot(allEffects(m))", 'plot(effect("wt:hp", m))', "autoplot(m)"])
def test_other_packages_plots_of_a_fit_are_drawn_as_ours(code):
    shown = []
    session = Session({}, shown.append)
    for line in ("m <- lm(mpg ~ wt * hp, mtcars)", code):
        session.execute(read_statement(line))
    (figure,) = shown
    assert all(ax.lines for ax in figure.axes)


def test_tables_of_several_fits_are_compare(shell):
    run(shell, "a <- lm(dist ~ 1, cars); b <- lm(dist ~ speed, cars)")
    ours = repr(nbglm.compare(shell.user_ns["a"], shell.user_ns["b"]))
    for code in ("compareCoefs(a, b)", 'stargazer(list(a, b), type = "text")'):
        assert run(shell, code)[0] == ours


def test_results_that_are_only_shown_have_rs_numbers(shell):
    run(
        shell,
        "b <- lm.beta(lm(mpg ~ wt + hp, mtcars))\n"
        "z <- lm(mpg ~ wt + hp, data.frame(scale(mtcars)))\n"
        "c <- confint(lmer(Reaction ~ Days + (Days | Subject), sleepstudy))",
    )
    names = shell.user_ns
    assert_close(names["b"].to_frame()["Estimate"], names["z"].coef[1:])
    lower = names["c"].to_frame()["2.5 %"]
    assert_close(lower[["sd_Days|Subject", "sigma", "Days"]], [3.80116, 22.89827, 7.35865], 1e-4)
    assert "1528" in run(shell, "odTest(glm.nb(Days ~ Sex, quine))")[0].replace(",", "")
