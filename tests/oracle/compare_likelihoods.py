"""Compare random multinom, polr, zeroinfl and hurdle fits with a live R.

python tests/oracle/compare_likelihoods.py --cases 400

A fit must agree with R's, or have the higher likelihood, or warn that it has no finite maximum
while doing no worse than R.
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

import nbglm

KINDS = ["multinom", "polr", "zeroinfl", "hurdle"]
TERMS = ["x", "x + z", "x + g", "x * g", "z + g + log(e)", "poly(x, 2) + z", "ns(z, 2) + g", "1"]
LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]


def make_case(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = int(rng.choice([40, 80, 200, 600]))
    x, z, g, e = rng.normal(size=n), rng.normal(size=n), rng.integers(3, size=n), 1 + rng.random(n)
    weights = [np.ones(n), np.ones(n), rng.integers(1, 5, n), rng.uniform(0.5, 2, n)]

    def effect(size):
        return rng.normal(0, size) * x + rng.normal(0, size) * z + rng.normal(0, size, 3)[g]

    def terms(offset_chance):
        return rng.choice(TERMS) + " + offset(log(e))" * (rng.random() < offset_chance)

    count, options = rng.integers(3, 6), {}
    if kind == "multinom":
        y = np.argmax([effect(0.6) + rng.gumbel(size=n) for _ in range(count)], axis=0)
        formula = f"factor(y) ~ {terms(0)}"
    elif kind == "polr":
        latent = effect(0.8) + rng.logistic(size=n)
        y = np.searchsorted(np.quantile(latent, np.arange(1, count) / count), latent)
        formula, options = f"factor(y) ~ {terms(0.3)}", {"link": str(rng.choice(LINKS))}
    else:
        theta = rng.choice([0.7, 2, 10, 1e6])
        y = rng.poisson(np.exp(rng.uniform(0, 2.5) + effect(0.3)) * rng.gamma(theta, 1 / theta, n))
        y *= effect(0.6) + rng.logistic(size=n) < rng.uniform(0, 1.5)
        formula = f"y ~ {terms(0.3)}" + f" | {terms(0.2)}" * (rng.random() < 0.7)
        options = {"family": str(rng.choice(["poisson", "negative_binomial"]))}
    data = {"y": y, "x": x, "z": 3 + 2 * z, "g": np.array(list("abc"))[g], "e": e}
    data["w"] = weights[rng.integers(len(weights))]
    data = {name: values.tolist() for name, values in data.items()}
    return {"kind": kind, "formula": formula, "options": options, "data": data}


def verdict(case, theirs):
    """Return what became of a case, in capitals if it is a fault, and the gain in likelihood."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbglm.errors.NbglmWarning)
        fit = getattr(nbglm, case["kind"])(
            case["formula"], case["data"], weights="w", **case["options"]
        )
    if not fit.converged:
        return "NO CONVERGENCE", np.nan
    if theirs.get("loglik") is None:
        return "R has no answer", np.nan
    gain = fit.loglik - theirs["loglik"]
    if gain < -1e-6:
        return "WORSE LIKELIHOOD", gain
    if fit._model.runs_off.any():
        return "warns of an infinite estimate", gain
    if gain > 1e-5:
        return "better likelihood", gain
    ours, se = fit.tidy()[: len(theirs["se"])], np.array(theirs["se"], dtype=float)
    if np.any(np.abs(ours["estimate"] - theirs["estimate"]) > 0.01 * ours["std_error"]):
        return "OTHER ESTIMATES", gain
    if not np.allclose(np.ravel(fit.fitted), theirs["fitted"], 1e-3, 1e-4):
        return "OTHER FITTED VALUES", gain
    # R's Hessians but for nnet's are finite differences.
    return "agrees" if np.allclose(ours["std_error"], se, 0.01, 0) else "OTHER ERRORS", gain


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.cases)
    cases = list(map(make_case, seeds))
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "cases.json"), Path(folder, "answers.json")
        asked.write_text(json.dumps(cases))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), asked, answered], check=True)
        answers = json.loads(answered.read_text())
    tally = Counter()
    for seed, case, theirs in zip(seeds, cases, answers, strict=True):
        outcome, gain = verdict(case, theirs)
        tally[case["kind"], outcome] += 1
        if outcome.isupper():
            print(seed, outcome, f"{gain:.2g}", case["kind"], case["formula"], case["options"])
    for (kind, outcome), count in sorted(tally.items()):
        print(f"{kind:9} {count:4} {outcome}")
    return any(outcome.isupper() for _, outcome in tally)


if __name__ == "__main__":
    sys.exit(main())
