"""What a cell will not do, found before any of it runs."""

from __future__ import annotations

from difflib import get_close_matches

from nbglm.errors import FormulaError, suggestion
from nbglm.formula.calls import FUNCTIONS, match_arguments
from nbglm.formula.syntax import (
    Call,
    Chain,
    Constant,
    Formula,
    Name,
    Node,
    Span,
    error_at,
    substitute,
)
from nbglm.statements.parser import Form
from nbglm.statements.table import VOCABULARY

SMOOTHS = ("s", "te", "ti", "lo")
_DRAWING = """abline arrows axis barplot box boxplot cdplot contour coplot curve dev.new dev.off
dotchart grid hist identify image interaction.plot layout legend lines matlines matplot
matpoints mosaicplot mtext par persp points polygon qqline qqnorm rect rug scatter.smooth
scatterplot scatterplotMatrix densityPlot marginalModelPlots confidenceEllipse
mosaic spineplot spreadLevelPlot marginalModelPlot mmp mmps
segments stripchart sunflowerplot symbols text title frame stem coefplot vis.gam"""
GRAPHICS = frozenset(_DRAWING.split())
_WAYS = {
    """rnorm runif rbinom rpois rexp rgamma rchisq rt rbeta rnbinom rmultinom rlogis mvrnorm sample
    sample.int jitter""": "draws random numbers, which would not be R's. In Python, draw them from "
    "np.random.default_rng(1); the cell can use the result.",
    "simulate sim qresiduals": "draws random numbers. In Python, use fit.simulate(10, seed=1), "
    'fit.bootstrap(seed=1) or fit.residuals("quantile", seed=1).',
    "boot Boot boot.ci bootMer": 'resamples at random. In Python, use fit.bootstrap("pairs", '
    "seed=1) or nbglm.bootstrap(d, f), and the result's confint().",
    """mutate filter select arrange summarise summarize group_by ungroup rename pull count slice
    left_join inner_join pivot_longer pivot_wider gather spread case_when bind_rows bind_cols
    glimpse""": "belongs to dplyr or tidyr. Use subset() or transform() here, or pandas in Python: "
    "d.query(...), d.assign(...), d.groupby(...).",
    "ggplot qplot aes xyplot": "draws with ggplot2 or lattice. In Python, use fit.plot_effect(), "
    "fit.plot() or matplotlib.",
    """write.csv write.table save saveRDS sink pdf png jpeg svg ggsave file.remove unlink setwd
    download.file writeLines""": "would change files. In Python, use d.to_csv(...) or "
    "figure.savefig(...).",
    "system system2 source eval parse do.call get assign install.packages": "would run other "
    "code, which a cell never does. Write it in a Python cell.",
    "replicate Map mapply Reduce optim optimize uniroot integrate": "needs a function or a "
    "loop. In Python, use a comprehension or scipy.optimize.",
    "gls lme": 'is nlme\'s. Use lmer() here, or nbglm.gls("y ~ x", d, covariance=V) in Python.',
    "Error": "strata are for aov() alone. Or use lmer(), as in y ~ x + (1 | block).",
    """tree rpart randomForest gbm svm knn lda qda nnet manova pcr plsr nls nlme gnm rq lqs ltsreg
    coxph clogit survreg survfit tobit ivreg plm dynlm arima gee geeglm betareg vglm clmm mlogit
    naiveBayes glmmTMB glmmPQL gamm stan_glm""": "fits a kind of model that nbglm does not have.",
    "clm lrm": "is not available. Use polr() for ordered categories, or glm() for two.",
    "brglmFit brglm": 'is not available. In Python, use glm(..., method="firth").',
    "load read.fwf": "is not available. In Python, use nbglm.read_table(path).",
}
_IN_PYTHON = {
    "brant": "fit.proportional_odds_test()",
    "check_model": "fit.check()",
    "glht": "fit.marginal_means(...).pairs()",
    "hoslem.test": "fit.goodness_of_fit()",
    "logitmfx": "fit.marginal_effects()",
    "margins": "fit.marginal_effects()",
    "avg_slopes": "fit.marginal_effects()",
    "glmer.nb": 'glmer(formula, d, "negative_binomial")',
    "bam": "gam(formula, d, discrete=True)",
    "lm.ridge": "glmnet(formula, d, alpha=0)",
}
REFUSED = {name: f"is not available. In Python, use {way}." for name, way in _IN_PYTHON.items()}
REFUSED |= {name: way for names, way in _WAYS.items() for name in names.split()}
_OPERATORS = ("%%", "%/%", "%in%", "%*%")


def is_graphics(node: Node) -> bool:
    """Whether a statement only draws with R's base graphics, or clears R's workspace."""
    match node:
        case Form("<-", (Name(), Call("par"))):
            return True
        case Call("rm", (Call("ls"),)):  # which heads many scripts, and would empty the notebook
            return True
        case Call("with", (_, inner)):
            return is_graphics(inner)
        case Call("plot" | "pairs" | "qqPlot", arguments, keywords):
            drawn = [a for a, key in zip(arguments, keywords, strict=True) if key in ("", "x")]
            if not drawn or isinstance(drawn[0], Formula):
                return True
            try:
                check(drawn[0])
            except FormulaError:
                return True
    return isinstance(node, Call) and node.function in GRAPHICS


def check(node: Node, *, in_formula: bool = False) -> None:
    """Refuse a function that is not in the table, or arguments that it has no place for."""
    children = node.children
    if isinstance(node, Form):
        if node.function == "<-":
            _check_target(node.arguments[0])
            children = children[1:]
        elif node.function == "{":
            children = tuple(part for part in children if not is_graphics(part))
    elif isinstance(node, Call):
        if node.function == "aov":
            children = tuple(substitute(part, _inside_error) for part in children)
        if not (in_formula and (node.function in FUNCTIONS or node.function in SMOOTHS)):
            _check_call(node, node.function)
        if node.function in ("plot", "qqPlot"):
            children = children[:1]
    elif isinstance(node, Chain):
        for symbol in node.operators:
            if symbol[0] == "%" and symbol not in _OPERATORS:
                raise error_at(
                    node, f"the operator {symbol} is not available. Use NumPy in Python."
                )
    for child in children:
        check(child, in_formula=in_formula or isinstance(node, Formula))


def _inside_error(node: Node) -> Node | None:
    is_error = isinstance(node, Call) and node.function == "Error" and len(node.arguments) == 1
    return node.children[0] if is_error else None


def _check_target(node: Node) -> None:
    if isinstance(node, Call) and node.arguments:
        if not isinstance(node, Form):
            _check_call(node, f"{node.function}<-")
        _check_target(node.arguments[0])
        for child in node.arguments[1:]:
            check(child)
    elif not isinstance(node, Name) and not (
        isinstance(node, Constant) and isinstance(node.value, str)
    ):
        raise error_at(node, "only a name, or a part of a variable, can be assigned to.")


def _check_call(call: Call, name: str) -> None:
    if name not in VOCABULARY:
        width = len(call.function) + len(call.package) + 2 * bool(call.package)
        where = Span(call.span.source, call.span.start, call.span.start + width)
        raise error_at(where, f"{name}() {_way(name)}")
    errors = []
    for method in VOCABULARY[name]:
        try:
            match_arguments(call, method.parameters)
        except FormulaError as error:
            errors.append(error)
    if len(errors) == len(VOCABULARY[name]):
        raise errors[0]


def _way(name: str) -> str:
    if name in GRAPHICS:
        return "is base graphics, which is skipped, so it has no value. Use matplotlib in Python."
    if name.startswith(("geom_", "stat_", "theme_", "facet_")):
        return REFUSED["ggplot"]
    # An unknown name is seldom a slip, so suggest only the same letters, or nearly the same word.
    close = get_close_matches(name, VOCABULARY, cutoff=0.85 if len(name) > 5 else 1)
    close += [each for each in VOCABULARY if sorted(each.lower()) == sorted(name.lower())]
    return REFUSED.get(name) or (
        f"is not among the R functions that a cell knows.{suggestion(name, close)} Tab lists "
        "them. Work this out in Python; the cell can use the result."
    )
