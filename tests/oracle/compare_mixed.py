"""Compare lmer and glmer with live lme4 and lmerTest on random models. Not part of the test suite.

python tests/oracle/compare_mixed.py --cases 400 --seed 1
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
FIXED = [
    "x",
    "x + z",
    "x * f",
    "f * t",
    "x + t + offset(z/4)",
    "year + f",
    "poly(x, 2)",
    "0 + f + x",
]
RANDOM = [
    *("(1 | g)", "(1 | g)", "(x | g)", "(x || g)", "(0 + x | g)", "(1 | a/g)", "(1 | g:t)"),
    *("(1 | g) + (1 | h)", "(x | g) + (1 | h)", "(1 | g) + (z | h)", "(x + z | g)", "(t | g)"),
    *("(1 | g) + (1 | h) + (1 | g:t)", "(year | g)", "(x | a/g)", "(1 | g/t)"),
]
MODELS = [
    *[("y", {"method": method}) for method in ("REML", "REML", "REML", "ML", "ML")],
    ("y", {"method": "REML", "weights": "w"}),
    ("binary", {"family": "binomial", "link": "logit"}),
    *[
        ("cbind(s, 6 - s)", {"family": "binomial", "link": k})
        for k in ("logit", "probit", "cloglog")
    ],
    ("count", {"family": "poisson", "link": "log"}),
    ("spread", {"family": "negative_binomial", "link": "log"}),
]


def random_data(rng):
    m = int(rng.choice([8, 15, 30, 60]))
    n = m * int(rng.choice([5, 8]))
    g, h = rng.integers(m, size=n), rng.integers(rng.choice([4, 12, 30]), size=n)
    x, z = rng.normal(size=(2, n))
    t = rng.integers(2, size=n)
    eta = 0.3 + 0.4 * x
    for codes, column in [(g, 1), (g, x), (h, 1), (g // 3, 1), (2 * g + t, 1)]:
        eta = eta + rng.choice([0, 0.3, 0.6]) * rng.normal(size=codes.max() + 1)[codes] * column
    chance = 1 / (1 + np.exp(-eta))
    columns = {
        "x": x,
        "z": z,
        "year": rng.integers(1990, 2020, n),
        "f": rng.choice(list("abc"), n),
        "t": np.array(["no", "yes"])[t],
        "w": rng.integers(1, 4, n),
        "y": (eta + rng.choice([0.1, 1, 1]) * rng.normal(size=n)) * 10.0 ** rng.integers(-2, 4),
        "binary": rng.binomial(1, chance),
        "s": rng.binomial(6, chance),
        "count": rng.poisson(np.exp(eta)),
        "spread": rng.poisson(rng.gamma(2, np.exp(eta))),
    }
    groups = {"g": g, "h": h, "a": g // 3}
    return pd.DataFrame(columns | {k: [f"{k}{code}" for code in v] for k, v in groups.items()})


def random_case(rng):
    response, options = MODELS[rng.integers(len(MODELS))]
    random = rng.choice(RANDOM)
    if "family" in options:
        is_scalar = random in ("(1 | g)", "(0 + x | g)", "(1 | g:t)") and response != "spread"
        options = options | {"n_agq": int(rng.choice([1, 7])) if is_scalar else 1}
    return {"formula": f"{response} ~ {rng.choice(FIXED)} + {random}", **options}


def verdict(case, data, answer):
    """Return the kind of outcome, and a detail if it is a fault."""
    try:
        fit = (nbglm.glmer if "family" in case else nbglm.lmer)(data=data, **case)
    except NbglmError as error:
        return ("both refuse", "") if "error" in answer else ("FAULT", f"refused: {error}")
    if not fit.converged:
        return "FAULT", "did not converge"
    if "error" in answer:
        return "only lme4 fails", ""
    gap = -2 * fit.loglik - answer["criterion"]
    if gap > 1e-3:
        return "FAULT", f"the criterion is higher by {gap:.3g}"
    if gap < -1e-4:
        return "better criterion", ""
    pairs = {
        "coef": (fit.coef / fit.se, answer["coef"] / fit.se, 0.01),
        "fitted": (fit.fitted / fit.fitted.std(), answer["fitted"] / fit.fitted.std(), 0.01),
    }
    # lme4's numerical Hessian has few digits for a predictor such as a year.
    if "family" not in case or "year" not in case["formula"]:
        pairs["se"] = np.log(fit.se), np.log(answer["se"]), 0.02
    if "family" not in case and "(year" not in case["formula"]:
        pairs["df"] = np.log(fit.tidy()["df"]), np.log(answer["df"]), 0.02
        for kind, want in enumerate(answer["anova"], start=1):
            table = fit.anova(type=kind).to_frame()
            for name, values in want.items():
                pairs[f"type {kind} {name}"] = np.log1p(table[name]), np.log1p(values), 0.02
    gaps = {
        k: np.abs(np.asarray(a) - np.asarray(b)).max() / tol for k, (a, b, tol) in pairs.items()
    }
    wrong = [f"{name} by {gap:.3g} tolerances" for name, gap in gaps.items() if not gap < 1]
    if wrong:
        return "same criterion, other numbers", "singular; " * fit.is_singular + ", ".join(wrong)
    return "agree", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, help="a folder in which R's answers are kept for reuse"
    )
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    cases = [(random_case(rng), random_data(rng)) for _ in range(arguments.cases)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve() / f"{arguments.seed}-{arguments.cases}"
        if not (folder / "answers.json").exists():
            folder.mkdir(parents=True, exist_ok=True)
            for number, (_, data) in enumerate(cases):
                data.to_csv(folder / f"{number}.csv", index=False)
            (folder / "cases.json").write_text(json.dumps([case for case, _ in cases]))
            subprocess.run(
                ["Rscript", "tests/oracle/compare_mixed.R", folder], check=True, cwd=ROOT
            )
        answers = json.loads((folder / "answers.json").read_text())
    warnings.simplefilter("ignore", nbglm.errors.NbglmWarning)
    tally = Counter()
    for number, ((case, data), answer) in enumerate(zip(cases, answers, strict=True)):
        kind, detail = verdict(case, data, answer)
        tally[kind] += 1
        if detail:
            print(f"{number}: {' '.join(map(str, case.values()))}: {detail}")
    print(dict(tally))
    return int("FAULT" in tally)


if __name__ == "__main__":
    sys.exit(main())
