"""Compare random formulas on random data with live R: names, values, and values on new rows.

python tests/oracle/compare_formulas.py [COUNT [SEED]]
"""

import json
import random
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from nbglm.errors import NbglmError
from nbglm.formula.frame import model_frame

R_SCRIPT = """
library(splines); icuSetCollate(locale = "root")
job <- jsonlite::fromJSON(commandArgs(TRUE)[1], simplifyDataFrame = FALSE)
answers <- lapply(job, function(case) {
  d <- as.data.frame(case$data, check.names = FALSE)
  d$f <- factor(d$f, c("lo", "mid", "hi", "unused"))
  d$o <- ordered(d$o, c("S", "M", "L"))
  tryCatch(suppressWarnings({
    frame <- eval(bquote(model.frame(as.formula(case$formula), d, drop.unused.levels = TRUE,
                                     subset = .(str2lang(case$subset)))))
    X <- model.matrix(terms(frame), frame)
    list(names = I(as.character(colnames(X))), values = I(c(X)), assign = I(attr(X, "assign")))
  }), error = function(e) list(error = conditionMessage(e)))
})
cat(jsonlite::toJSON(answers, digits = I(15), auto_unbox = TRUE))
"""
PLAIN = ["x", "z", "k", "f", "g", "h", "o", "b", "`dose (mg)`"]
CALLS = [
    *[
        "log(z)",
        "sqrt(z)",
        "exp(-x)",
        "abs(x)",
        "log(z,2)",
        "I(x^2)",
        "I(x*z)",
        "I(-x^2)",
        "I(2^-x)",
        "I(k%%3)",
        "I(x%/%0.5)",
    ],
    *[
        "factor(k)",
        "ordered(k)",
        "as.factor(b)",
        "factor(round(x))",
        "factor(k/3)",
        "factor(k*1e-5)",
    ],
    *[
        "ns(x,2)",
        "ns(z,df=3)",
        "splines::ns(x,3,intercept=T)",
        "ns(x,knots=0,B=c(-1,1))",
        "ns(z,1)",
    ],
    *[
        "bs(x,4)",
        "bs(z,deg=1,df=2)",
        "bs(x,knots=c(-.5,.5),degree=2)",
        "poly(z,2)",
        "poly(x,3,raw=T)",
    ],
    *[
        "poly(x,z,degree=2)",
        "poly(k,1)",
        "scale(x)",
        "scale(z,F)",
        "scale(z,scale=FALSE)",
        "cbind(x,z)",
    ],
    *["cut(x,3)", "cut(z,2,right=F)", "cut(x,c(-Inf,0,Inf))", "cut(z*1000,3,dig.lab=2)"],
    *["cut(z,quantile(z),include.lowest=T)", "cut(x,2,labels=c('n','p'),ordered=T)"],
    *[
        "I(x>0)",
        "I(x>0&b)",
        "I(m>0|b)",
        "I(!b)",
        "I(o>='M')",
        "I(g=='a')",
        "I(g<'b')",
        "is.na(m)",
        "(x>0)",
        "m",
    ],
    *[
        "I(k%in%1:2)",
        "I(g%in%c('a','B'))",
        "ifelse(b,x,0)",
        "ifelse(m>0,'p','n')",
        "pmax(x,0)",
        "pmin(x,m)",
    ],
    *[
        "relevel(f,'hi')",
        "relevel(factor(k),2)",
        "C(factor(f),sum)",
        "C(o,treatment)",
        "C(factor(g),helmert)",
        "C(o,poly,1)",
    ],
    *["interaction(h,b)", "interaction(f,h,sep='_',lex.order=T)", "paste(h,k)", "reorder(f,x)"],
    *[
        "as.numeric(f)",
        "as.integer(x)",
        "as.character(k)",
        "I(x-mean(x))",
        "I(z/sd(z))",
        "I(scale(x)^2)",
    ],
    *[
        "I(x>median(x))",
        "round(z,1)",
        "signif(z*1e3,2)",
        "rank(k)",
        "c(1,5,2,3)[k]",
        "offset(x)",
        "I(x-x[1])",
    ],
    *["factor(k,4:1)", "factor(k,labels=c('a','b','b','c'))", "C(o,contr.treatment(3,base=2))"],
]


def random_terms(rng, pool, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(pool)
    left, right = (random_terms(rng, pool, depth - 1) for _ in range(2))
    operator = rng.choice(["+", "+", "+", "+", "*", ":", ":", "-", "/", "%in%", "^"])
    if operator == "^":
        return f"({left} + {right})^{rng.choice([2, 2, 3])}"
    return f"({left} {operator} {right})" if rng.random() < 0.4 else f"{left} {operator} {right}"


def random_case(rng):
    n = rng.randint(25, 40)
    labels = {"f": ["lo", "mid", "hi"], "g": ["a", "B", "<5"], "h": ["u", "Ü"], "o": list("SML")}
    data = {name: rng.choices(levels, k=n) for name, levels in labels.items()}
    data |= {name: [round(rng.gauss(0, 1), 3) for _ in range(n)] for name in ("y", "x", "m")}
    data |= {name: [round(rng.uniform(0.1, 9), 2) for _ in range(n)] for name in ("z", "dose (mg)")}
    data |= {"k": rng.choices([1, 2, 3, 4], k=n), "b": rng.choices([True, False], k=n)}
    for name in ("m", rng.choice(["y", "g", "f", "b"])):
        data[name][rng.randrange(n)] = None
    pool = rng.sample(PLAIN, rng.randint(1, 4)) + rng.sample(CALLS, rng.randint(0, 3))
    right = random_terms(rng, pool, rng.randint(1, 3))
    right = rng.choice(
        ["{}"] * 6 + ["{} - 1", "0 + {}", "-1 + {}", "{} + 0", ". + {}", ". - {}"]
    ).format(right)
    subset = rng.choice(["NULL"] * 4 + ["z > 2", "m < 1", "k != 2", "-c(1, 3)", "3:22"])
    return {"formula": f"y ~ {right}", "subset": subset, "data": data}


def verdict(case, want):
    """ "same", "both refuse", or how the two differ."""
    data = pd.DataFrame(case["data"])
    data["f"] = pd.Categorical(data["f"], ["lo", "mid", "hi", "unused"])
    data["o"] = pd.Categorical(data["o"], list("SML"), ordered=True)
    subset = None if case["subset"] == "NULL" else case["subset"]
    try:
        frame = model_frame(case["formula"], data, subset=subset)
    except NbglmError as error:
        return (
            "both refuse"
            if "error" in want
            else f"only nbglm refuses: {str(error).splitlines()[0][:70]}"
        )
    if "error" in want:
        return f"only R refuses: {want['error'][:70]}"
    if list(frame.design.names) != want["names"] or frame.design.assign.tolist() != want["assign"]:
        return "other columns"
    X = frame.X.to_array()
    if X.size != len(want["values"]) or not np.allclose(X.ravel("F"), want["values"], 1e-8, 1e-9):
        return "other values"
    if "rank(" not in case["formula"]:
        again = frame.design.encode(data.iloc[frame.rows[2::-1]]).X.to_array()
        if not np.allclose(again, X[2::-1]):
            return "other values on new data"
    return "same"


def main(count=500, seed=1):
    rng = random.Random(seed)
    cases = [random_case(rng) for _ in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        job, script = Path(folder, "job.json"), Path(folder, "compare.R")
        job.write_text(json.dumps(cases))
        script.write_text(R_SCRIPT)
        run = subprocess.run(["Rscript", script, job], capture_output=True, check=True)
    warnings.simplefilter("ignore", UserWarning)
    tally = Counter()
    for case, want in zip(cases, json.loads(run.stdout), strict=True):
        tally[outcome := verdict(case, want)] += 1
        if outcome not in ("same", "both refuse") and tally[outcome] <= 8:
            print(f"{outcome}\n    {case['formula']}, subset = {case['subset']}")
    for outcome, number in tally.most_common():
        print(f"{number:6} {outcome}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
