"""Errors and Tab in IPython. These run on Colab's IPython 7.34 as well as on the newest."""

import pickle
import subprocess
import sys

import pandas as pd
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.utils.capture import capture_output

import nbglm
from nbglm import datasets
from nbglm.errors import FormulaError

SETUP = "import nbglm\nfrom nbglm import datasets, glm, lm\ncars = datasets.load('cars')"


@pytest.fixture
def bare(plain_shell):
    """A shell in which nbglm is imported, but not loaded as an extension."""
    plain_shell.run_cell(SETUP).raise_error()
    return plain_shell


def printed(shell, cell):
    with capture_output() as captured:
        shell.run_cell(cell, store_history=True)
    return captured.stdout


def test_a_mistake_names_its_line_and_tb_keeps_the_rest(bare):
    assert printed(bare, "a = 1\nfit = glm('dist ~ sped', cars)\nb = 2").splitlines() == [
        "Traceback of your own code (%tb shows the rest):",
        "  Cell, line 2: fit = glm('dist ~ sped', cars)",
        'FormulaError: there is no column "sped". Did you mean "speed"?',
        "    dist ~ sped",
        "           ^^^^",
    ]
    assert "b" not in bare.user_ns
    for _ in range(2):
        assert "evaluator.py" in printed(bare, "%tb")
    assert isinstance(pickle.loads(pickle.dumps(sys.last_value)), FormulaError)


def test_tb_keeps_the_rest_of_the_magics_error(shell):
    assert len(printed(shell, "%%glm -d cars\ndist ~ sped").splitlines()) == 3
    assert "evaluator.py" in printed(shell, "%tb")


def test_the_debugger_starts_where_the_error_was_raised(bare, monkeypatch):
    printed(bare, "lm('dist ~ speed', cars, na_action='drop them')")
    commands = iter(["p 'in', argument", "q"])
    monkeypatch.setattr("builtins.input", lambda prompt="": next(commands))
    assert "('in', 'na_action')" in printed(bare, "%debug")


def test_each_of_the_users_own_steps_is_listed(bare, tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text("import nbglm\ndef fit(d):\n    nbglm.lm('a ~ b', d)\n")
    monkeypatch.syspath_prepend(tmp_path)
    printed(bare, "import my_models\ndef study():\n    my_models.fit(cars)")
    assert printed(bare, "study()").splitlines()[1:4] == [
        "  Cell, line 1: study()",
        "  Cell, line 3, in study: my_models.fit(cars)",
        "  my_models.py, line 3, in fit: nbglm.lm('a ~ b', d)",
    ]


@pytest.mark.parametrize(
    "call", ["lm('dist ~ f(speed)', cars, env={'f': f})", "nbglm.bootstrap(cars['dist'], f)"]
)
def test_an_error_in_the_users_function_keeps_its_traceback(call, bare):
    printed(bare, "def f(x):\n    return {}['absent']")
    text = printed(bare, call)
    assert "most recent call last" in text
    assert "return {}[" in text


def test_an_error_that_a_library_caused_is_short(bare, tmp_path):
    (tmp_path / "broken.rds").write_bytes(b"X\n" + bytes(40))
    text = printed(bare, f"nbglm.read_table({str(tmp_path / 'broken.rds')!r})")
    assert "DataError" in text
    assert len(text.splitlines()) == 3


def offered(shell, cell):
    """What Tab makes of the cell up to the cursor, which is at ¦ or else the end."""
    cursor, cell = (cell + "¦").index("¦"), cell.replace("¦", "")
    with provisionalcompleter():
        found = list(shell.Completer.completions(cell, cursor))
    return [cell[: each.start] + each.text for each in found]


@pytest.fixture
def busy(shell):
    shell.run_cell(SETUP).raise_error()
    shell.user_ns.update(
        trees=datasets.load("trees"),
        mine={"y": [1], "dose (mg)": [2]},
        fit=nbglm.lm("Volume ~ Girth", datasets.load("trees")),
        ols=nbglm.lm,
    )
    return shell


@pytest.mark.parametrize(
    ("start", "typed", "end", "want"),
    [
        ('lm("dist ~ ', "", "", "speed dist"),
        ('lm("', "", "", "speed dist Girth Height Volume"),
        ('lm("y ~ ', "", '", trees)', "Girth Height Volume"),
        ('lm("y ~ ', "", ", trees)", "Girth Height Volume"),
        ("m = nbglm.gam('y ~ s(", "H", ")', data=trees[trees.Girth > 9])", "Height"),
        ('ols(data=trees.dropna(), formula="y ~ x:', "G", "", "Girth"),
        ('print(glm(  # a "model\n    "y ~ ', "", '",\n    cars,\n))', "speed dist"),
        ('lm("""y ~ x +\n  ', "G", '""", trees)', "Girth"),
        ('lm("y ~ ', "wa", '", datasets.load("cuse"))', "wantsMore"),
        ('d = datasets.load("wells")\nloess("y ~ ', "ars", '", d)', "arsenic"),
        ('lm("y ~ x", cars, subset="', "s", "", "speed"),
        ('nbglm.smooth_spline("y ~ ', "", '", cars)', "speed dist"),
        ('fit.update("~ . + ', "", "", "Girth Height Volume"),
        ('glm("y ~ x", cars, "', "bin", "", "binomial"),
        ('datasets.load("', "m", "", "mcycle mtcars"),
        ("nbglm.datasets.describe('", "wel", "')", "wells"),
        ("%%glm -d trees\nVolume ~ ", "", "", "Girth Height Volume"),
    ],
)
def test_tab_completes_inside_a_string(start, typed, end, want, busy):
    found = offered(busy, f"{start}{typed}¦{end}")
    assert sorted(found) == sorted(start + name for name in want.split())


def test_an_odd_name_gets_backticks(busy):
    assert offered(busy, 'lm("y ~ do¦", mine)') == ['lm("y ~ `dose (mg)`']


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow"])
def test_other_libraries_tables_are_completed(kind, busy):
    polars = pytest.importorskip("polars")
    table = polars.from_pandas(pd.DataFrame({"height": [1.0]}))
    busy.user_ns["d"] = {"polars": table, "lazy": table.lazy(), "arrow": table.to_arrow()}[kind]
    assert offered(busy, 'lm("y ~ ¦", d)') == ['lm("y ~ height']


@pytest.mark.parametrize(
    "cell", ['print("y ~ Gi', '# lm("y ~ Gi', 'lm("y ~ x", Gi', 'lm("y ~ x" + Gi', "lm = 1; Gi"]
)
def test_other_code_is_left_to_ipython(cell, busy):
    busy.user_ns["Gist"] = 1
    found = offered(busy, cell)
    assert not any("Girth" in each for each in found)
    assert cell.count('"') % 2 or cell + "st" in found


def test_completing_runs_none_of_the_cell(busy):
    busy.run_cell("calls = []\ndef make():\n    calls.append(1)")
    assert offered(busy, 'lm("y ~ Gi¦", make())') == ['lm("y ~ Girth']
    assert busy.user_ns["calls"] == []


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_loading_twice_offers_each_name_once(busy):
    busy.run_line_magic("reload_ext", "nbglm")
    assert busy.complete("", 'lm("y ~ Gi', 10) == ("Gi", ["Girth"])


@pytest.mark.parametrize("jedi", [True, False])
def test_tab_hides_the_methods_that_a_kind_lacks(jedi, busy):
    busy.Completer.use_jedi = jedi
    fit = busy.user_ns["fit"] = nbglm.rlm("dist ~ speed", datasets.load("cars"))
    names = {each.removeprefix("fit.") for each in offered(busy, "fit.")}
    assert "coef" in names
    assert "aic" not in names
    assert {name for name in names if name[0] != "_"} == {n for n in dir(fit) if n[0] != "_"}


def test_a_plain_import_is_enough_for_tab():
    code = (
        "import IPython; shell = IPython.InteractiveShell.instance()\n"
        "import nbglm, pandas; shell.user_ns['d'] = pandas.DataFrame({'speedy': [1]})\n"
        "with IPython.core.completer.provisionalcompleter():\n"
        "    found = [each.text for each in shell.Completer.completions('lm(\"y ~ spe', 11)]\n"
        "assert found == ['speedy'], found"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
