import numpy as np
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.utils.capture import capture_output

from nbglm import datasets, glm, lm
from nbglm.errors import NbglmError
from nbglm.notebook.cell import Statement, read_cell
from nbglm.notebook.options import EACH_FIT, split_line
from tests.support import assert_close

CUSE = """%%glm --data cuse --family binomial --show summary anova
additive = cbind(using, notUsing) ~ age + education + wantsMore
full     = cbind(using, notUsing) ~ age * wantsMore + education
"""


def run(shell, cell):
    """Run a cell, and return the text of each thing that it displays."""
    with capture_output() as captured:
        shell.run_cell(cell).raise_error()
    assert not captured.stderr
    return [each.data["text/plain"] for each in captured.outputs if "text/plain" in each.data]


def test_fits_are_bound_shown_and_compared(shell):
    shown = run(shell, CUSE)
    assert round(shell.user_ns["additive"].deviance, 3) == 29.917
    assert len(shown) == 5
    assert "Residual deviance:  29.917" in shown[0]
    assert "Terms added sequentially" in shown[1]
    assert "full: cbind(using, notUsing) ~ age * wantsMore + education" in shown[4]
    assert "17.288" in shown[4]


@pytest.mark.parametrize(
    ("cell", "want"),
    [
        ("a <- y ~ x +\n  z", [("a", "y ~ x + z")]),
        ("y ~ x\n  + z  # why\n\n# all comment\nb=y ~ 1", [(None, "y ~ x + z"), ("b", "y ~ 1")]),
        ("y ~ ns(x,\n df = 2\n)\nz ~ x", [(None, "y ~ ns(x, df = 2 )"), (None, "z ~ x")]),
        ("y ~ I(g == '#(') + `n #`\nz ~ x", [(None, "y ~ I(g == '#(') + `n #`"), (None, "z ~ x")]),
        ("y == 1 ~ x  # it's binary", [(None, "y == 1 ~ x")]),
        ("a =\n y ~ .\r\nb = y ~ 1", [("a", "y ~ ."), ("b", "y ~ 1")]),
    ],
)
def test_reading_a_cell(cell, want):
    assert read_cell(cell) == [Statement(*pair) for pair in want]


def test_the_first_line_is_not_a_shell_command():
    line = r"""-d C:\data\a.csv --subset g!='a' -w "1 / `a b`" --offset='log(n)' # note"""
    words = ["-d", r"C:\data\a.csv", "--subset", "g!='a'", "-w", "1 / `a b`", "--offset=log(n)"]
    assert split_line(line) == words


def test_every_flag_reaches_the_fit(shell, sim):
    shell.user_ns.update(d=sim.assign(g=sim["g"].replace("a", "$x{x}")), x="not this")
    flags = """-d d -f poisson -l sqrt -w e -o "p / 9" --subset "g != '$x{x}'" -m newton -s none"""
    assert run(shell, f"%%glm {flags}\nfit = over ~ x") == []
    options = {"weights": "e", "offset": "p / 9", "subset": "g != 'a'", "method": "newton"}
    assert_close(shell.user_ns["fit"].se, glm("over ~ x", sim, "poisson(sqrt)", **options).se)


def test_with_no_family_the_fit_is_lm_and_a_dot_changes_the_formula_above(shell):
    shown = run(shell, "%%glm -d mtcars\nmpg ~ wt\nlarger = . ~ . + hp")
    assert shell.user_ns["larger"].formula == "mpg ~ wt + hp"
    assert "R-squared" in shown[0]
    assert "Analysis of Variance" in shown[2]


def test_notebook_values_serve_but_its_functions_do_not(shell):
    cars = datasets.load("cars")
    shell.user_ns.update(k=3, y=cars["dist"], x=cars["speed"].to_numpy(), f=np.sin)
    want = lm("dist ~ ns(speed, 3)", cars).coef
    for cell in ("%%glm -d cars\nfit = dist ~ ns(speed, k)", "%%glm\nfit = y ~ ns(x, k)"):
        run(shell, cell)
        assert_close(shell.user_ns.pop("fit").coef, want)
    with pytest.raises(NbglmError, match="function"):
        run(shell, "%%glm -d cars\ndist ~ f(speed)")


def test_data_may_be_a_file(shell, tmp_path):
    path = tmp_path / "my trees.csv"
    datasets.load("trees").to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16")
    run(shell, f'%%glm --data "{path}"\nfit = Volume ~ Girth')
    assert_close(shell.user_ns["fit"].coef, lm("Volume ~ Girth", datasets.load("trees")).coef)


@pytest.mark.parametrize(
    ("flags", "formula", "kind"),
    [
        ("", "s(x1) + x2", "GamFit"),
        ("-m reml", "te(x1, x2, k=3)", "GamFit"),
        ("-m backfit", "s(x1, 2)", "BackfitFit"),
    ],
)
def test_smooths_go_to_the_additive_models(flags, formula, kind, shell):
    shown = run(shell, f"%%glm -d sim_logistic -f binomial {flags}\ny ~ x1\nfit = y ~ {formula}")
    assert type(shell.user_ns["fit"]).__name__ == kind
    assert "Analysis of Deviance" in shown[-1]


OTHER_FITS = {
    "box_cox": "-d cars\ndist ~ speed",
    "residual_tests": "-d cars\ndist ~ speed",
    "k_check": "-d cars\ndist ~ s(speed)",
    "marginal_means": "-d warpbreaks\nbreaks ~ wool * tension",
    "pairs": "-d warpbreaks\nbreaks ~ wool * tension",
    "variance_components": "-d sleepstudy\nReaction ~ Days + (1 | Subject)",
    "proportional_odds_test": "-d housing -f ordinal -w Freq\nSat ~ Infl",
}


@pytest.mark.parametrize("show", [*(s for s in EACH_FIT if s != "delta_method"), "compare"])
def test_everything_can_be_shown(show, shell):
    rest = OTHER_FITS.get(show, "-d kyphosis -f binomial\nKyphosis ~ ns(Age, 2) + Start")
    assert len(run(shell, f"%%glm --seed 1 -s {show} {rest}")) == 1


def test_what_is_shown_may_take_text(shell):
    shows = 'tidy,marginal_means="~ tension | wool" pairs=~wool delta_method="-woolB / 2"'
    shown = run(shell, f"%%glm -d warpbreaks -s {shows}\nfit = breaks ~ wool * tension")
    fit = shell.user_ns["fit"]
    want = [fit.marginal_means("~ tension | wool"), fit.marginal_means("~wool").pairs()]
    for got, result in zip(shown[1:], [*want, fit.delta_method("-woolB / 2")], strict=True):
        assert got.replace("fit = ", "") == str(result)


@pytest.mark.parametrize(
    ("flags", "formula", "call"),
    [
        ("-d housing -f multinomial -w Freq", "Sat ~ Infl", "multinom("),
        ("-d housing -f ordinal -l probit -w Freq", "Sat ~ Infl", "polr("),
        ("-d biochemists -f zero_inflated_poisson", "art ~ ment | kid5", "zeroinfl("),
        ("-d biochemists -f hurdle_negative_binomial", "art ~ ment", "hurdle("),
        ("-d swiss -m ridge --lam 2", "Fertility ~ .", "glmnet("),
        ("-d kyphosis -f binomial -m lasso --lam min --seed 1", "Kyphosis ~ .", "glmnet("),
        ("-d sleepstudy -m ML", "Reaction ~ Days + (Days | Subject)", "lmer("),
        ("-d cbpp -f binomial", "cbind(incidence, size - incidence) ~ (1 | herd)", "glmer("),
    ],
)
def test_every_kind_of_model_is_reached(flags, formula, call, shell):
    shown = run(shell, f"%%glm {flags}\nfit = {formula}\nsame = . ~ .")
    assert str(shell.user_ns["fit"]._call).startswith(call)
    assert_close(shell.user_ns["same"].coef, shell.user_ns["fit"].coef)
    assert len(shown) == 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-s delta_method", "needs an expression"),
        ("-s summary=x", "take text"),
        ("--lam 1", "--method glmnet"),
        ("-f multinomial -l probit", "takes no --link"),
        ("-f multinom", "Did you mean .multinomial"),
    ],
)
def test_flags_that_do_not_go_together(line, words, shell):
    with pytest.raises(NbglmError, match=words):
        run(shell, f"%%glm -d cars {line}\ndist ~ speed")


def test_an_expression_may_start_with_a_minus(shell):
    run(shell, "%%glm -d cars --subset -c(6,16)\nfit = dist ~ speed")
    assert shell.user_ns["fit"].nobs == 48


def test_bootstrap_is_seeded(shell):
    cell = "%%glm -d cars --bootstrap 999 --seed 4 -s none\ndist ~ speed"
    want = lm("dist ~ speed", datasets.load("cars")).bootstrap(B=999, seed=4)
    assert run(shell, cell) == [str(want)]


def test_fits_that_are_not_nested_get_a_note_in_place_of_a_test(shell):
    assert "not nested" in run(shell, "%%glm -d mtcars\nmpg ~ wt\nmpg ~ hp")[-1]


@pytest.mark.parametrize("show", ["summary", "tidy"])
def test_a_warning_is_shown_once(show, shell):
    shown = run(shell, f"%%glm -d cars -f binomial -s {show}\nI(speed > 15) ~ speed")
    assert " ".join(shown).count("Complete separation") == 1


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("%%glm -d cars\ndist ~ sped", 'Did you mean "speed"'),
        ("%%glm -d carz\ndist ~ speed", 'Did you mean "cars"'),
        ("%%glm -d nowhere.csv\ndist ~ speed", "nowhere.csv"),
        ("%%glm -d cars --famly poisson\ndist ~ speed", 'Did you mean "--family"'),
        ("%%glm -d cars --show sumary\ndist ~ speed", 'Did you mean "summary"'),
        ("%%glm -d cars --show trace\ndist ~ speed", "does not apply"),
        ("%%glm -d cars --subset speed > 5\ndist ~ speed", "quotes"),
        ('%%glm -d cars --subset "speed > 5\ndist ~ speed', "never closed"),
        ("%%glm -d cars -b many\ndist ~ speed", "many"),
        ("%%glm -d\ndist ~ speed", "expected one argument"),
        ("%%glm\ndist ~ speed", "--data"),
        ("%%glm -f poisson\nm <- lm(dist ~ speed, cars)", "--family is for bare formulas"),
        ('%%glm -d cars\n"dist ~ speed"', "no quotes"),
        ("%%glm -d cars\n# nothing", "no formula"),
        ("%%glm -d cars\ndist = speed", "dist ~ speed"),
        ("%%glm -d cars\nfit.1 <- dist ~ speed", "fit_1"),
        ("%%glm -d cars\ncars = dist ~ speed", "replace the data"),
        ("%%glm -d cars\na = dist ~ speed\na = dist ~ 1", "own name"),
    ],
)
def test_a_mistake_is_a_short_error(cell, words, shell):
    with capture_output() as captured:
        result = shell.run_cell(cell)
    assert not result.success
    assert words in captured.stdout
    assert "Traceback" not in captured.stdout
    assert len(captured.stdout.strip().splitlines()) <= 3


def test_help_explains_every_flag(shell):
    text = shell.object_inspect_text("%%glm")
    assert all(word in text for word in ("name <-", "--subset", "--bootstrap", "odds_ratios"))


@pytest.mark.parametrize(
    ("cell", "want"),
    [
        ("%%glm -d cuse\nusing ~ age+wa", "%%glm -d cuse\nusing ~ age+wantsMore"),
        ("%%glm --data=longley\nEmployed~GNP.d", "%%glm --data=longley\nEmployed~GNP.deflator"),
        ("%%glm -d mine\ny ~ do", "%%glm -d mine\ny ~ `dose (mg)`"),
        ("%%glm -d mine\ny ~ `dose (", "%%glm -d mine\ny ~ `dose (mg)`"),
        ('%%glm -d cuse --subset "edu', '%%glm -d cuse --subset "education'),
        ("%%glm -d cuse -f bin", "%%glm -d cuse -f binomial"),
        ("%%glm --wei", "%%glm --weights"),
    ],
)
def test_tab_completes(cell, want, shell):
    shell.user_ns["mine"] = {"y": [1], "dose (mg)": [2]}
    with provisionalcompleter():
        (found,) = shell.Completer.completions(cell, len(cell))
    assert cell[: found.start] + found.text == want
