"""A factor's rows beneath its name, in every table that names coefficients."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import nbglm
from nbglm.contract import Estimated
from nbglm.display.outline import entries
from nbglm.errors import FitWarning
from nbglm.inference.naming import Block, outline

BREAKS = nbglm.datasets.load("warpbreaks").assign(
    x=np.sin(np.arange(54)), z=np.cos(np.arange(54)), late=np.arange(54) % 2 == 0
)


def rows(result):
    table = BeautifulSoup(result._repr_html_(), "html.parser").select_one(".nbglm-sheet")
    cells = ([cell.get_text() for cell in row.select("td")] for row in table.select("tr"))
    return [[text.replace("\u2003", "  ") for text in row] for row in cells]


def side(result):
    return [row[0] + " (ref)" * ("reference" in row) for row in rows(result) if row[0]]


@pytest.mark.parametrize(
    ("terms", "contrast", "expected"),
    [
        ("tension + x", None, ["tension", "  L (ref)", "  M", "  H", "x"]),
        ("tension", "sas", ["tension", "  H (ref)", "  L", "  M"]),
        ("tension", [[1, 0], [0, 0], [0, 1]], ["tension", "  M (ref)", "  L", "  H"]),
        ("tension", [[0, 0], [1, 0], [1, 1]], ["tension (contrasts)", "  1", "  2"]),
        ("tension", "sum", ["tension (against the mean of its levels)", "  L", "  M"]),
        ("tension", "helmert", ["tension (Helmert contrasts)", "  1", "  2"]),
        ("tension", "poly", ["tension (polynomial contrasts)", "  linear", "  quadratic"]),
        ("0 + wool + late", None, ["wool", "  A", "  B", "late", "  FALSE (ref)", "  TRUE"]),
        ("ns(x, 2) + x:z", None, ["ns(x, 2)", "  1", "  2", "x × z"]),
        ("x + x:wool", None, ["x", "x × wool", "  x × B"]),
        ("wool:x", None, ["wool × x", "  A × x", "  B × x"]),
    ],
)
def test_a_term_is_named_by_what_its_columns_mean(terms, contrast, expected):
    fit = nbglm.lm(f"breaks ~ {terms}", BREAKS, contrasts=contrast and {"tension": contrast})
    assert [label for label in side(fit) if label not in ("Term", "(Intercept)")] == expected


def test_each_level_of_an_interaction_has_its_own_figure():
    fit = nbglm.lm("breaks ~ 0 + wool:tension", BREAKS)
    shown = {row[0].strip(): row[1] for row in rows(fit)}
    for (wool, tension), cell in BREAKS.groupby(["wool", "tension"], observed=True):
        assert float(shown[f"{wool} × {tension}"]) == pytest.approx(cell.breaks.mean(), abs=1e-3)


def test_exports_are_grouped_and_text_and_frames_keep_rs_names():
    summary = nbglm.glm("breaks ~ wool", BREAKS, "poisson").summary()
    assert "\nwool &" in summary.to_latex()
    assert "\n\\quad A & \\textit{reference} &" in summary.to_latex()
    assert "\n\\quad B & $-0.20599$ &" in summary.to_latex()
    assert "| &emsp;A | *reference* |" in " ".join(summary.to_markdown().split())
    assert "| &emsp;B | −0.20599 |" in " ".join(summary.to_markdown().split())
    assert "woolB       -0.20599" in str(summary)
    assert list(summary.to_frame().index) == ["(Intercept)", "woolB"]


def test_an_aliased_level_keeps_its_row_and_a_shared_name_stays_plain():
    data = BREAKS.assign(copy=BREAKS.wool, tensionM=BREAKS.x)
    with pytest.warns(FitWarning, match="aliased"):
        fit = nbglm.lm("breaks ~ wool + copy", data)
    assert rows(fit)[-1][:2] == ["  B", "NA"]
    assert side(nbglm.lm("breaks ~ tension + tensionM", data)).count("tensionM") == 2


def test_a_comparison_gathers_levels_and_marks_the_models_that_have_the_factor():
    fits = [nbglm.lm(f"breaks ~ {terms}", BREAKS) for terms in ("x", "wool + x")]
    reference = next(row for row in rows(nbglm.compare(*fits)) if row[0] == "  A")
    assert [bool(text) for text in reference] == [True, False, False, True, False]


def test_a_comparison_claims_no_reference_that_the_models_do_not_share():
    first = nbglm.lm("breaks ~ tension", BREAKS)
    second = nbglm.lm("breaks ~ tension", BREAKS, contrasts={"tension": "sas"})
    both = nbglm.compare(first, second, names=["a", "b"])
    assert side(both)[2:6] == ["tension", "  tensionM", "  tensionH", "  tensionL"]
    assert "tension differs: reference level L in a; reference level H in b." in both.to_markdown()


def test_a_bootstrap_groups_coefficients_but_not_a_users_statistic():
    fit = nbglm.lm("breaks ~ wool", BREAKS)
    boot = pickle.loads(pickle.dumps(fit.bootstrap(B=99, seed=1)))
    assert side(boot) == ["(Intercept)", "wool", "  A (ref)", "  B"]
    own = fit.bootstrap(B=49, seed=1, statistic=lambda refit: refit.coef**2)
    assert side(own) == ["(Intercept)", "woolB"]


def test_ratios_and_their_forest_plot_show_the_reference_level():
    ratios = nbglm.glm("breaks ~ wool + x", BREAKS, "poisson").odds_ratios()
    assert side(ratios) == ["Term", "(Intercept)", "wool", "  A (ref)", "  B", "x"]
    chart = ratios._chart()
    assert chart.y_axis.ticks == ["wool", "A (reference)", "B", "x"]
    estimates, references = chart.layers[-2:]
    assert (estimates.y.tolist(), references.y.tolist()) == ([2, 3], [1])
    assert estimates.x == pytest.approx(ratios.to_frame().ratio.iloc[1:])


def test_a_model_may_name_its_blocks():
    frame = nbglm.lm("breaks ~ wool", BREAKS)._model.frame
    names = pd.Index(["count_(Intercept)", "count_woolB", "Low|High", "theta"])
    members = dict.fromkeys((name for name in dir(Estimated) if name[0] != "_"), 0)
    blocks = [Block("Counts", [0, 1], "count_"), Block("Thresholds", [2])]
    kind = type(
        "Parts", (), members | {"frame": frame, "names": names, "coefficient_blocks": blocks}
    )
    assert [(entry.kind, entry.label) for entry in entries(names, outline(kind()))] == [
        ("term", "theta"),
        ("block", "Counts"),
        ("term", "(Intercept)"),
        ("group", "wool"),
        ("reference", "A"),
        ("level", "B"),
        ("block", "Thresholds"),
        ("term", "Low|High"),
    ]
    unnamed = outline(SimpleNamespace(frame=frame))
    assert [entry.label for entry in entries(names, unnamed)] == list(names)


def test_an_ordinal_models_ratios_are_not_said_to_be_of_a_binary_response():
    fit = nbglm.polr("Sat ~ Infl", nbglm.datasets.load("housing"), weights="Freq")
    assert side(fit)[-3:] == ["Thresholds", "Low|Medium", "Medium|High"]
    assert "probability that" not in str(fit.odds_ratios(method="wald"))
