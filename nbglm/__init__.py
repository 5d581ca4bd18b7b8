"""R's regression toolbox, at home in Jupyter.

>>> from nbglm import datasets, lm
>>> lm("dist ~ speed", datasets.load("cars")).coef.round(2).to_dict()
{'(Intercept)': -17.58, 'speed': 3.93}

In a notebook, ``%load_ext nbglm`` adds the ``%%glm`` magic.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from nbglm import errors
from nbglm._limits import limits
from nbglm.data import datasets
from nbglm.data.reader import read_table
from nbglm.diagnostics.binned import binned_residuals
from nbglm.fit.functions import anova, bootstrap_test, compare, model_matrix
from nbglm.models.empirical_logit import empirical_logit
from nbglm.models.glm import glm
from nbglm.models.gls import gls
from nbglm.models.lm import lm
from nbglm.models.rlm import rlm
from nbglm.smoothing.bases import bs, ns, poly

if TYPE_CHECKING:
    from nbglm.models.backfit.function import backfit
    from nbglm.models.best_subsets import best_subsets
    from nbglm.models.gam.function import gam
    from nbglm.models.glmnet.function import glmnet
    from nbglm.models.mixed.function import glmer, lmer
    from nbglm.models.multinom import multinom
    from nbglm.models.polr import polr
    from nbglm.models.scatter.loess import loess
    from nbglm.models.scatter.lowess import lowess
    from nbglm.models.scatter.spline import smooth_spline
    from nbglm.models.zeros.function import hurdle, zeroinfl
    from nbglm.notebook.answers import check_answer
    from nbglm.resampling.bootstrap import bootstrap
    from nbglm.resampling.coverage import coverage
    from nbglm.smoothing.bias_variance import bias_variance
    from nbglm.widgets.own import explore

# These load on first use, which keeps the import quick for those who need only lm and glm.
_ON_DEMAND = {
    "backfit": "nbglm.models.backfit.function",
    "best_subsets": "nbglm.models.best_subsets",
    "bias_variance": "nbglm.smoothing.bias_variance",
    "bootstrap": "nbglm.resampling.bootstrap",
    "check_answer": "nbglm.notebook.answers",
    "coverage": "nbglm.resampling.coverage",
    "explore": "nbglm.widgets.own",
    "gam": "nbglm.models.gam.function",
    "glmer": "nbglm.models.mixed.function",
    "glmnet": "nbglm.models.glmnet.function",
    "hurdle": "nbglm.models.zeros.function",
    "lmer": "nbglm.models.mixed.function",
    "loess": "nbglm.models.scatter.loess",
    "lowess": "nbglm.models.scatter.lowess",
    "multinom": "nbglm.models.multinom",
    "polr": "nbglm.models.polr",
    "smooth_spline": "nbglm.models.scatter.spline",
    "zeroinfl": "nbglm.models.zeros.function",
}

__version__ = "0.1.0"

__all__ = [
    "anova",
    "backfit",
    "best_subsets",
    "bias_variance",
    "binned_residuals",
    "bootstrap",
    "bootstrap_test",
    "bs",
    "check_answer",
    "compare",
    "coverage",
    "datasets",
    "empirical_logit",
    "errors",
    "explore",
    "gam",
    "glm",
    "glmer",
    "glmnet",
    "gls",
    "hurdle",
    "limits",
    "lm",
    "lmer",
    "loess",
    "lowess",
    "model_matrix",
    "multinom",
    "ns",
    "polr",
    "poly",
    "read_table",
    "rlm",
    "smooth_spline",
    "zeroinfl",
]


def load_ipython_extension(shell: Any) -> None:
    """Register the ``%%glm`` magic. IPython calls this for ``%load_ext nbglm``."""
    from nbglm.notebook.magic import register

    register(shell)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # to a type checker, this would make every misspelt name valid

    def __getattr__(name: str) -> Any:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'nbglm' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_ON_DEMAND[name]), name)
        return globals()[name]


def _complete_in_ipython() -> None:
    """Let Tab complete inside formulas, also for those who never load the magic."""
    ipython = sys.modules.get("IPython")
    if shell := ipython and ipython.get_ipython():
        from nbglm.notebook.completion import add_completions

        add_completions(shell)


_complete_in_ipython()
