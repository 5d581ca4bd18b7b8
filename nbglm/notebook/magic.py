"""The `%%glm` cell magic."""

from __future__ import annotations

import inspect
from typing import Any

from IPython.core.magic import Magics, cell_magic, magics_class, no_var_expand
from IPython.display import display

from nbglm.display.displayed import Displayed, Result
from nbglm.display.report import Report, as_report
from nbglm.errors import ArgumentError
from nbglm.listening import listening
from nbglm.notebook.cell import read_cell
from nbglm.notebook.completion import add_completions
from nbglm.notebook.options import PARSER, read_options
from nbglm.notebook.running import run_cell


@magics_class
class GlmMagics(Magics):
    @no_var_expand
    @cell_magic
    def glm(self, line: str, cell: str) -> None:
        """Fit each formula in the cell, run its R statements, and show the results.

        ::

            %%glm --data cuse --family binomial --show summary anova
            additive = cbind(using, notUsing) ~ age + education + wantsMore
            full     = cbind(using, notUsing) ~ age * wantsMore + education

        ``name =`` or ``name <-`` binds a fit in the notebook. A formula may span lines and carry
        # comments, and ``. ~ . + x`` changes the one above it. Nested fits also get their
        analysis of deviance. A formula with s() or te() goes to gam. A name that is not a column
        is looked for among the notebook's numbers and arrays. Tab completes columns and flags.

        Any other line is an R statement, as a textbook prints it. R itself is not needed::

            %%glm
            my.fit <- glm(cbind(using, notUsing) ~ age, family = binomial, data = cuse)
            anova(my.fit, test = "Chi")
            exp(coef(my.fit))
        """
        _run(line, cell, self.shell.user_ns)  # type: ignore[union-attr]

    glm.__doc__ = f"{inspect.getdoc(glm)}\n\n{PARSER.format_help()}"


def register(shell: Any) -> None:
    """Add the magic and its completions to an IPython shell."""
    shell.register_magics(GlmMagics)
    add_completions(shell)


def _run(line: str, cell: str, namespace: dict[str, Any]) -> None:
    if "~" in line and not cell.strip():
        raise ArgumentError("Write the formula on its own line, below the %%glm line.")
    options, statements = read_options(line), read_cell(cell)
    shown: set[str] = set()

    def show(output: Any) -> None:
        display(output)
        if isinstance(output, Displayed):
            shown.update(as_report(output._describe()).warnings)

    with listening() as heard:
        try:
            run_cell(statements, options, namespace, show)
        finally:
            # A warning that a table has shown already is not given twice.
            texts = dict.fromkeys(str(each) for each in heard if isinstance(each, UserWarning))
            if unshown := [text for text in texts if text not in shown]:
                display(Result(Report(warnings=unshown)))
