"""R's regression toolbox, at home in Jupyter.

>>> from nbglm import datasets, lm
>>> lm("dist ~ speed", datasets.load("cars")).coef.round(2).to_dict()
{'(Intercept)': -17.58, 'speed': 3.93}

In a notebook, ``%load_ext nbglm`` adds the ``%%glm`` magic.
"""

from typing import Any

from nbglm import errors
from nbglm._limits import limits
from nbglm.data import datasets
from nbglm.data.reader import read_table
from nbglm.models.anova import anova
from nbglm.models.backfit.function import backfit
from nbglm.models.bases import bs, ns, poly
from nbglm.models.best_subsets import best_subsets
from nbglm.models.binned import binned_residuals
from nbglm.models.compare import compare
from nbglm.models.empirical_logit import empirical_logit
from nbglm.models.gam.function import gam
from nbglm.models.glm import glm
from nbglm.models.gls import gls
from nbglm.models.lm import lm
from nbglm.models.model_matrix import model_matrix
from nbglm.models.resampling.significance import bootstrap_test
from nbglm.models.scatter.bias_variance import bias_variance
from nbglm.models.scatter.loess import loess
from nbglm.models.scatter.lowess import lowess
from nbglm.models.scatter.spline import smooth_spline
from nbglm.resampling.bootstrap import bootstrap
from nbglm.resampling.coverage import coverage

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
    "compare",
    "coverage",
    "datasets",
    "empirical_logit",
    "errors",
    "gam",
    "glm",
    "gls",
    "limits",
    "lm",
    "loess",
    "lowess",
    "model_matrix",
    "ns",
    "poly",
    "read_table",
    "smooth_spline",
]


def load_ipython_extension(shell: Any) -> None:
    """Register the ``%%glm`` magic. IPython calls this for ``%load_ext nbglm``."""
    from nbglm.notebook.magic import register

    register(shell)
