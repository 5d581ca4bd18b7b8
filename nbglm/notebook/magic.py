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
from nbglm.notebook.fitting import fit_all
from nbglm.notebook.options import PARSER, read_options
from nbglm.notebook.outputs import outputs


@magics_class
class GlmMagics(Magics):
    @no_var_expand
    @cell_magic
    def glm(self, line: str, cell: str) -> None:
        """Fit each R formula in the cell, and show the results.

        ::

            %%glm --data cuse --family binomial --show summary anova
            additive = cbind(using, notUsing) ~ age + education + wantsMore
            full     = cbind(using, notUsing) ~ age * wantsMore + education

        ``name =`` or ``name <-`` binds a fit in the notebook. A formula may span lines and carry
        # comments, and ``. ~ . + x`` changes the one above it. Nested fits also get their
        analysis of deviance. A formula with s() or te() goes to gam. A name that is not a column
        is looked for among the notebook's numbers and arrays. Tab completes columns and flags.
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
    names = [statement.name for statement in statements]
    shown: set[str] = set()
    with listening() as heard:
        try:
            fits = fit_all(statements, options, namespace)
            namespace.update({name: fit for name, fit in zip(names, fits, strict=True) if name})
            for output in outputs(fits, names, options):
                display(output)
                if isinstance(output, Displayed):
                    shown.update(as_report(output._describe()).warnings)
        finally:
            # A warning that a table has shown already is not given twice.
            texts = dict.fromkeys(str(each) for each in heard if isinstance(each, UserWarning))
            if unshown := [text for text in texts if text not in shown]:
                display(Result(Report(warnings=unshown)))
