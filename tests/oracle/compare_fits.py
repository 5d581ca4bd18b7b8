"""Compare lm and glm with live R on random formulas and data sets. Not part of the test suite.

python tests/oracle/compare_fits.py --cases 3000 --seed 1
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import nbglm
from nbglm.errors import NbglmError

ROOT = Path(__file__).parents[2]
PIECES = [
    *("x", "z", "u", "f", "g", "o", "b", "k") * 3,
    *("log(u)", "sqrt(u)", "I(x^2)", "I(x * z)", "I(2 * x)", "exp(z/3)", "factor(k)", "I(x > 0)"),
    *("poly(x, 2)", "poly(u, 2, raw = TRUE)", "ns(z, 2)", "bs(u, df = 4)", "scale(u)", "year"),
    *("cut(z, c(-Inf, 0, Inf))", "pmax(x, 0)", "ifelse(b, x, 0)", "interaction(g, b)", "abs(z)"),
]
MODELS = [
    *[("y", None, None)] * 5,
    ("y", "gaussian", "identity"),
    *[("positive", "gaussian", link) for link in ("log", "inverse")],
    *[("binary", "binomial", link) for link in ("logit", "logit", "probit", "cloglog")],
    *[("cbind(s, r)", "binomial", link) for link in ("logit", "probit", "cauchit", "cloglog")],
    ("cbind(s, r)", "quasibinomial", "logit"),
    *[("count", "poisson", link) for link in ("log", "log", "sqrt", "identity")],
    ("count", "quasipoisson", "log"),
    *[("positive", "Gamma", link) for link in ("inverse", "log", "identity")],
    *[("positive", "inverse.gaussian", link) for link in ("1/mu^2", "log")],
]


def random_data(rng):
    n = int(rng.choice([25, 40, 80, 200]))
    x, z = rng.normal(size=(2, n))
    signal = 0.4 * x - 0.2 * z
    chance = 1 / (1 + np.exp(-signal))
    successes = rng.binomial(8, chance)
    frame = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": rng.gamma(4, size=n) * 10.0 ** rng.integers(-2, 4),
            "year": rng.integers(1990, 2020, n),
            "k": rng.integers(1, 4, n),
            "b": rng.random(n) < 0.5,
            "f": rng.choice(["<25", "b", "A", "25-29"], n),
            "g": rng.choice(["no", "yes"], n),
            "o": pd.Categorical.from_codes(rng.integers(0, 3, n), ["low", "mid", "high"], True),
            "w": rng.integers(1, 4, n),
            "y": signal + rng.normal(size=n),
            "binary": rng.binomial(1, chance),
            "s": successes,
            "r": 8 - successes + rng.integers(0, 3, n),
            "count": rng.poisson(6 * np.exp(signal / 2)),
            "positive": rng.gamma(12, np.exp(signal / 3) / 4),
        }
    )
    if rng.random() < 0.3:
        for column in ("z", "f"):
            frame.loc[rng.choice(n, 2), column] = np.nan
    return frame


def random_terms(rng, size):
    if size == 1:
        return str(rng.choice(PIECES))
    left = int(rng.integers(1, size))
    operator = rng.choice(["+"] * 7 + ["*", "*", ":", "/", "-", "%in%"])
    text = f"{random_terms(rng, left)} {operator} {random_terms(rng, size - left)}"
    return str(rng.choice([text, text, text, f"({text})"] + [f"({text})^2"] * (size < 4)))


def random_case(rng):
    response, family, link = MODELS[rng.integers(len(MODELS))]
    right = random_terms(rng, int(rng.integers(1, 5)))
    right += rng.choice(["", " - 1", " + offset(w/50)"], p=[0.8, 0.1, 0.1])
    chances = {"weights": ("w", 0.25), "subset": ("x > -1.2", 0.15)}
    options = {name: text for name, (text, chance) in chances.items() if rng.random() < chance}
    formula, data = f"{response} ~ {right}", random_data(rng)
    arguments = [formula, "data = d", *(f"{name} = {text}" for name, text in options.items())]
    if family:
        arguments.append(f'family = {family}("{link}")')
        options |= {"family": family, "link": link}
    call = f"{'glm' if family else 'lm'}({', '.join(arguments)})"
    return {"call": call, "formula": formula, "options": options, "data": data}


def ask_r(cases):
    def columns(frame):
        filled = frame.fillna({"z": -999, "f": "NA"})
        return {name: column.tolist() for name, column in filled.items()}

    with tempfile.TemporaryDirectory() as folder:
        questions, answers = Path(folder, "cases.json"), Path(folder, "answers.json")
        payload = [{"call": case["call"], "data": columns(case["data"])} for case in cases]
        questions.write_text(json.dumps(payload))
        subprocess.run(
            ["Rscript", "tests/oracle/compare_fits.R", questions, answers], cwd=ROOT, check=True
        )
        return json.loads(answers.read_text("utf-8"))


def differs(got, want, rtol=1e-6):
    got, want = np.asarray(got, dtype=float).ravel(), np.array(want, dtype=float).ravel()
    got = np.where(np.isinf(got), np.nan, got)  # JSON has one null for NaN and infinity
    floor = 1e-8 * np.abs(want[np.isfinite(want)]).max(initial=1e-3)
    return got.size != want.size or not np.allclose(got, want, rtol, floor, equal_nan=True)


def squeezed(lines):
    """Lines without their spacing."""
    return [" ".join(line.split()) for line in lines if line.strip()]


def verdict(case, r):
    """Say how the two answers compare. A verdict that starts "DIFFERS" is a fault."""
    options, data = case["options"], case["data"]
    try:
        fit = (nbglm.glm if "family" in options else nbglm.lm)(case["formula"], data, **options)
    except NbglmError as error:
        return "both refuse" if "error" in r else f"DIFFERS: refused: {error}"
    if any(words in r.get("error", "") for words in ("starting values", "NA/NaN/Inf in")):
        return "R fails from its start" if fit.converged else "DIFFERS: no maximum found"
    if "error" in r:
        return f"DIFFERS: R refuses: {r['error']}"
    if list(fit.coef.index) != (r["names"] or []):
        return "DIFFERS: names"
    for text in fit.warnings:
        if not any(mild in text for mild in ("aliased", "more columns", "In a formula")):
            # R's digits mean nothing here, as for a coefficient on its way to infinity.
            return f"nbglm warns: {' '.join(text.split()[:3])}"
    if not r["converged"]:
        return "DIFFERS: R did not converge"
    if "family" in options:
        more = [fit.null_deviance, fit.dispersion, fit.iterations]
    else:
        more = [fit.r_squared, fit.adj_r_squared, fit.sigma]
    ours = {
        "coef": fit.coef,
        "se": fit.se,
        "fitted": fit.fitted,
        "figures": [fit.deviance, fit.df_residual, fit.aic, fit.bic],
        "more": more,
    }
    # R's R² and F count an offset as explained; see docs/r-differences.md.
    has_lm_offset = "family" not in options and "offset" in case["formula"]
    if has_lm_offset:
        del ours["more"]
    if r["predicted"]:
        ours["predicted"] = fit.predict(data.head(4), "response", se_fit=True)
    if r["anova"]:
        ours["anova"] = fit.anova().to_frame()
    for name, values in ours.items():
        if differs(values, r[name]):
            return f"DIFFERS: {name}"
    text = squeezed(str(fit.summary()).splitlines())
    want = squeezed(r["summary"])
    start = text.index(want[0]) if want[0] in text else 0
    if not has_lm_offset and text[start : start + len(want)] != want:
        pairs = zip(text[start:], want, strict=False)
        return f"same numbers, printed differently: {next((p for p in pairs if p[0] != p[1]), '')}"
    return "agrees"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    cases = [random_case(rng) for _ in range(args.cases)]
    warnings.simplefilter("ignore", nbglm.errors.NbglmWarning)
    warnings.simplefilter("error", RuntimeWarning)
    tally = Counter()
    for number, (case, r) in enumerate(zip(cases, ask_r(cases), strict=True)):
        try:
            outcome = verdict(case, r)
        except Exception as error:
            outcome = f"DIFFERS: {type(error).__name__}: {error}"
        tally[outcome[:33]] += 1
        if "differ" in outcome.lower():
            print(f"{number}: {case['call']} on {len(case['data'])} rows\n    {outcome[:200]}")
    for outcome, count in tally.most_common():
        print(f"{count:6} {outcome}")
    return any(outcome.startswith("DIFFERS") for outcome in tally)


if __name__ == "__main__":
    sys.exit(main())
