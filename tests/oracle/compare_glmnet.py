"""Compare random penalised fits with a live R: python tests/oracle/compare_glmnet.py --cases 300

Each case checks the sequence of λ, the objective along the path, the error curve and the choices.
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


def make_case(seed):
    rng = np.random.default_rng(seed)
    family = str(rng.choice(["gaussian", "binomial", "poisson"]))
    n, p = [(40, 3), (80, 12), (200, 25), (40, 60), (30, 150)][rng.integers(5)]
    X = rng.normal(size=(n, p)) + rng.choice([0, 1.5]) * rng.normal(size=(n, 1))
    eta = X[:, :3] @ rng.normal(0, 0.6, 3) / X.std()
    data = pd.DataFrame(X * 10.0 ** rng.integers(-2, 3, p) + rng.normal(size=p)).add_prefix("x")
    terms, response = list(data), "y"
    data["w"] = rng.integers(1, 4, n) if rng.random() < 0.4 else 1
    data["fold"] = rng.permutation(n) % rng.choice([3, 5, 10, 15]) + 1
    if rng.random() < 0.4:
        data["g"] = rng.choice(list("abcd"), n, p=[0.45, 0.3, 0.2, 0.05])
        terms.append("g")
    if rng.random() < 0.3:
        data["o"] = rng.normal(0, 0.4, n)
        terms.append("offset(o)")
        eta = eta + data["o"]
    if rng.random() < 0.15:
        terms.append("0")
    if family == "binomial":
        trials = rng.integers(1, 6, n) if rng.random() < 0.3 else 1
        data["y"] = rng.binomial(trials, 1 / (1 + np.exp(-eta)))
        if np.ndim(trials):
            data["f"], response = trials - data["y"], "cbind(y, f)"
    else:
        data["y"] = rng.poisson(np.exp(eta + 1)) if family == "poisson" else 7 * rng.normal(eta + 1)
    formula, alpha = f"{response} ~ {' + '.join(terms)}", float(rng.choice([1, 1, 0.5, 0.1, 0]))
    return {"formula": formula, "family": family, "alpha": alpha, "data": data.to_dict("list")}


def objectives(fit, lams, coef):
    """glmnet's objective for each λ and row of coefficients, from its definition."""
    model = fit._model
    X, y, w = model.frame.X.to_array(), model.response.y, model.response.weights
    w, offset = w / w.sum(), 0 if model.frame.offset is None else model.frame.offset
    b = coef * np.sqrt(w @ (X - w @ X) ** 2)
    left = y - offset - model.search.intercept * (w @ (y - offset))
    unit = np.sqrt(w @ left**2) if fit.family == "gaussian" else 1
    means = [model.family.link.inverse(X @ beta + offset) for beta in coef]
    loss = np.array([w @ model.family.unit_deviance(y, mu) / 2 for mu in means])
    penalty = fit.alpha * np.abs(b).sum(axis=1) + (1 - fit.alpha) * (b**2).sum(axis=1) / (2 * unit)
    return loss + lams * penalty


def compare(case, r):
    """Return a verdict, and the sizes of the differences."""
    options = {"alpha": case["alpha"], "weights": "w", "folds": "fold"}
    try:
        fit = nbglm.glmnet(case["formula"], case["data"], case["family"], **options)
    except NbglmError as error:
        return "both refuse" if "refusal" in r else f"DIFFERENT: {error}", {}
    if not (fit.converged and fit._model.search.validated.converged):
        return "DIFFERENT: no convergence", {}
    if "refusal" in r or r["doubt"]:
        return "R fails", {}
    curve, coef = fit.error_curve.to_frame(), fit.path.coef.to_numpy()
    k = min(len(curve), len(r["lam"]), len(r["error"]))
    lams = curve["lam"].to_numpy()[:k]
    ours, theirs = objectives(fit, lams, coef[:k]), objectives(fit, lams, np.array(r["coef"])[:k])
    gaps = {
        "lam": np.abs(lams / r["lam"][:k] - 1).max(),
        "objective": (ours / theirs - 1).max(),
        "error": np.abs(curve["error"][:k] / r["error"][:k] - 1).max(),
        "se": (np.abs(curve["std_error"][:k] - r["se"][:k]) / r["error"][:k]).max(),
    }
    limits = {"lam": 1e-6, "objective": 1e-8, "error": 1e-3, "se": 1e-3}
    faults = [f"{name} {gap:.1e}" for name, gap in gaps.items() if not gap <= limits[name]]
    if len(curve) != len(r["lam"]):
        faults.append(f"{len(curve)} values of λ for {len(r['lam'])}")
    if not np.allclose([fit.lam_min, fit.lam_1se], r["chosen"], rtol=1e-6):
        faults.append("the choice of λ")
    return f"DIFFERENT: {', '.join(faults)}" if faults else "agree", gaps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.cases)
    cases = [make_case(seed) for seed in seeds]
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "cases.json"), Path(folder, "answers.json")
        asked.write_text(json.dumps(cases))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), asked, answered], check=True)
        answers = json.loads(answered.read_text())
    warnings.simplefilter("ignore", nbglm.errors.NbglmWarning)
    verdicts, sizes = Counter(), []
    for seed, case, answer in zip(seeds, cases, answers, strict=True):
        verdict, gaps = compare(case, answer)
        verdicts[verdict.partition(":")[0]] += 1
        sizes.append(gaps)
        if verdict != "agree":
            formula, rows = case["formula"], len(case["data"]["y"])
            about = (
                f"{case['family']}, α {case['alpha']}, {rows} rows, {formula[:8]}…{formula[-22:]}"
            )
            print(f"{seed} ({about}): {verdict} {answer.get('refusal', answer['doubt'])[:70]}")
    print(dict(verdicts), pd.DataFrame(sizes).agg(["median", "max"]), sep="\n")
    return 1 if verdicts["DIFFERENT"] else 0


if __name__ == "__main__":
    sys.exit(main())
