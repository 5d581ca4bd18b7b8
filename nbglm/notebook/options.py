"""The flags on the first line of a `%%glm` cell."""

from __future__ import annotations

import argparse
import re
from typing import NoReturn

from nbglm.errors import ArgumentError, choose, suggestion
from nbglm.fit.call import ENGINES

#: What `--show` can ask of each fit: its methods, and `pairs` of marginal means.
EACH_FIT = (
    *("summary", "anova", "trace", "basis", "tidy", "glance"),
    *("confint", "odds_ratios", "drop1", "goodness_of_fit", "pseudo_r_squared"),
    *("vif", "outlier_test", "binned_residuals", "plot", "step", "cross_validate", "k_check"),
    *("marginal_means", "pairs", "marginal_effects", "delta_method", "roc", "box_cox"),
    *("residual_tests", "check", "variance_components", "proportional_odds_test"),
)
#: Those that take text, as in ``marginal_means="~ a | b"``.
WITH_TEXT = ("marginal_means", "pairs", "marginal_effects", "delta_method")
SHOWS = (*EACH_FIT, "compare", "none")
PENALISED = ("lasso", "ridge", "glmnet")
METHODS = ("irls", "newton", "firth", "GCV.Cp", "REML", "ML", "backfit", *PENALISED)

_EXPRESSION_FLAGS = ("--subset", "--offset", "--weights", "-o", "-w")
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|`[^`]*`|[^\s"'`])+|\S""")
_WRAPPED = re.compile(r"""(--[\w-]+=)?("[^"]*"|'[^']*')""")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ArgumentError(f"{message[0].upper()}{message[1:]}. Run %%glm? for help.")


def _lam(text: str) -> float | str:
    return text if text in ("min", "1se") else float(text)


def _parser() -> _Parser:
    parser = _Parser(
        prog="%%glm",
        usage=argparse.SUPPRESS,
        add_help=False,
        allow_abbrev=False,
        formatter_class=lambda prog: argparse.HelpFormatter(prog, width=92, max_help_position=30),
    )
    add = parser.add_argument
    add("-d", "--data", metavar="NAME", help="a variable, a bundled data set, a file or an address")
    add("--sheet", metavar="NAME", help="a workbook's sheet or an R file's object, or its number")
    add(
        "-f",
        "--family",
        metavar="NAME",
        help="gaussian, binomial, poisson, Gamma, inverse.gaussian, negative_binomial, "
        "multinomial, ordinal, zero_inflated_poisson, zero_inflated_negative_binomial, "
        "hurdle_poisson, hurdle_negative_binomial, "
        'quasibinomial, quasipoisson, or a call such as "quasi(log, mu^2)". Without a family, '
        "link or method the fit is lm's.",
    )
    add("-l", "--link", metavar="NAME", help="such as logit, probit, cloglog, log or identity")
    add("-w", "--weights", metavar="EXPR", help="a column or an R expression")
    add("-o", "--offset", metavar="EXPR", help='such as "log(exposure)"')
    add("--subset", metavar="EXPR", help="""such as "age != '<25'\"""")
    add("-m", "--method", metavar="NAME", help=f"one of {', '.join(METHODS)}")
    add("--engine", metavar="NAME", help="dask, to fit a Dask frame or Parquet files by partition")
    add("--alpha", type=float, metavar="A", help="the lasso's share of glmnet's penalty")
    add("--lam", type=_lam, metavar="L", help="the penalty's weight, or min or 1se (the default)")
    add(
        "-s",
        "--show",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help=f"any of {', '.join(SHOWS)}. The default is summary. Give text as in "
        'marginal_means="~ a | b" or delta_method="a / b".',
    )
    add("-b", "--bootstrap", type=int, metavar="B", help="add a bootstrap of B replicates")
    add("--seed", type=int, metavar="S", help="the seed of the bootstrap and of cross-validation")
    add("-e", "--explore", action="store_true", help="show each fit's explorer, with its sliders")
    return parser


PARSER = _parser()
FLAGS = [flag for action in PARSER._actions for flag in action.option_strings]


def split_line(line: str) -> list[str]:
    """Split at spaces outside quotes, and unwrap a value that is quoted whole.

    Unlike a shell, this leaves backslashes and inner quotes alone, for Windows paths and for R
    expressions such as ``g!='a'``.
    """
    words = []
    for word in _WORD.findall(line):
        if word.startswith("#"):
            break
        if word in ('"', "'", "`"):
            raise ArgumentError(f"A {word} on the %%glm line is never closed. Close it.")
        wrapped = _WRAPPED.fullmatch(word)
        words.append((wrapped[1] or "") + wrapped[2][1:-1] if wrapped else word)
    return words


def read_options(line: str) -> argparse.Namespace:
    words = split_line(line)
    for i in reversed(range(len(words) - 1)):
        # An expression such as -c(1, 2) would pass for a flag.
        if words[i] in _EXPRESSION_FLAGS and words[i + 1].partition("=")[0] not in FLAGS:
            words[i : i + 2] = [f"{words[i]}={words[i + 1]}"]
    options, unknown = PARSER.parse_known_args(words)
    if unknown and unknown[0].startswith("-") and len(unknown[0]) > 1:
        flag = unknown[0].partition("=")[0]
        raise ArgumentError(
            f"%%glm has no flag {flag}.{suggestion(flag, FLAGS)} Run %%glm? for help."
        )
    if unknown:
        raise ArgumentError(
            f'"{" ".join(unknown)}" follows no flag. Put quotes round an expression that has '
            "spaces, name the data with --data, and write formulas on the lines below."
        )
    if options.sheet is not None and options.data is None:
        raise ArgumentError("--sheet chooses within a file. Name the file with --data.")
    shows = [show for word in options.show or () for show in _read_shows(word)]
    options.show = list(dict.fromkeys(shows or ([] if options.explore else ["summary"])))
    if options.method is not None:
        options.method = choose("--method", options.method, METHODS)
    if options.engine is not None:
        options.engine = choose("--engine", options.engine, ENGINES)
    if (options.alpha, options.lam) != (None, None) and options.method not in PENALISED:
        raise ArgumentError("--alpha and --lam are for a penalised fit. Add --method glmnet.")
    return options


def _read_shows(word: str) -> list[str]:
    """Return each NAME in a word of `--show`; the last may be NAME=TEXT."""
    names, equals, text = word.partition("=")
    shows = [choose("--show", n.replace("-", "_"), SHOWS) for n in names.replace(",", " ").split()]
    if "delta_method" in (shows[:-1] if text else shows):
        raise ArgumentError('--show delta_method needs an expression: delta_method="a / b".')
    if equals and (not shows or shows[-1] not in WITH_TEXT):
        raise ArgumentError(f"In --show, only {', '.join(WITH_TEXT)} take text after an =.")
    quoted = _WRAPPED.fullmatch(text)
    return [*shows[:-1], f"{shows[-1]}={text[1:-1] if quoted else text}"] if text else shows
