"""The errors and warnings of nbglm.

Every error derives from `NbglmError` and from the matching built-in, and every warning from
`NbglmWarning`.
"""

from __future__ import annotations

import difflib
import linecache
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable
from types import FrameType

__all__ = [
    "ArgumentError",
    "ArgumentTypeError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitError",
    "FitWarning",
    "FormulaError",
    "LimitError",
    "MissingFileError",
    "NbglmError",
    "NbglmWarning",
    "SeparationWarning",
]

_PACKAGE = os.path.dirname(__file__) + os.sep
_STANDARD_LIBRARY = os.path.dirname(traceback.__file__) + os.sep


class NbglmError(Exception):
    """The base of every error that nbglm raises."""

    @property
    def _render_traceback_(self) -> Callable[[], list[str]]:
        """IPython shows these lines in place of a traceback, if the attribute exists.

        It does not for `%tb`, which asks once the error is no longer being handled, nor when the
        cause is an error in the user's own function.
        """
        if sys.exc_info()[1] is not self or _users_lines(self.__cause__):
            raise AttributeError("_render_traceback_")
        places = _users_lines(self)
        heading = ["Traceback of your own code (%tb shows the rest):"] if places else []
        message = f"{type(self).__name__}: {self}"
        return lambda: [*heading, *places, message, *getattr(self, "__notes__", ())]


class FormulaError(NbglmError, ValueError):
    """A formula or R expression cannot be read or evaluated."""


class DataError(NbglmError, ValueError):
    """The data do not suit the model, or a file cannot be read."""


class MissingFileError(NbglmError, FileNotFoundError):
    """There is no file at the path or address given."""


class ArgumentError(NbglmError, ValueError):
    """An argument has a value that makes no sense here."""


class ArgumentTypeError(NbglmError, TypeError):
    """An argument is the wrong kind of object."""


class UndefinedError(ArgumentError, AttributeError):
    """A member that this fit or result lacks, so that `hasattr` is false."""


class FitError(NbglmError, RuntimeError):
    """The computation cannot reach an answer."""


class LimitError(NbglmError, ValueError):
    """The work asked for is beyond one of `nbglm.limits`."""


class NbglmWarning(UserWarning):
    """The base of every warning that nbglm gives."""


class DataWarning(NbglmWarning):
    """The data look as if they were read or typed wrongly."""


class FitWarning(NbglmWarning):
    """A result was reached, but should not be taken at face value."""


class ConvergenceWarning(FitWarning):
    """An iteration stopped before it converged."""


class SeparationWarning(FitWarning):
    """Some maximum-likelihood estimates are infinite."""


def warn(warning: NbglmWarning) -> None:
    """Give a warning, attributed to the nearest caller outside nbglm."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def _users_lines(error: BaseException | None) -> list[str]:
    """Describe each step of an error's traceback that is in a cell or in the user's own files."""
    lines = []
    for frame, number in traceback.walk_tb(error.__traceback__ if error else None):
        path, function = frame.f_code.co_filename, frame.f_code.co_name
        # A debugger writes each cell to a file, but only a script has a __file__ that names it.
        names = frame.f_globals
        in_cell = names.get("__name__") == "__main__" and names.get("__file__") != path
        installed = path.startswith((_PACKAGE, _STANDARD_LIBRARY)) or f"-packages{os.sep}" in path
        code = linecache.getline(path, number).strip()
        is_magic = code.startswith("get_ipython().run_")  # not what the user typed
        if is_magic or not (in_cell or (os.path.isfile(path) and not installed)):
            continue
        place = f"{'Cell' if in_cell else os.path.basename(path)}, line {number}"
        place += "" if function.startswith("<") else f", in {function}"
        lines.append(f"  {place}: {code}" if code else f"  {place}")
    return lines


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word nearest to a misspelt one, if any is near."""
    spellings = {name.casefold(): name for name in known}
    typed = word.casefold()
    close = difflib.get_close_matches(typed, spellings, n=5, cutoff=0.6)
    if len(typed) >= 3:  # R accepts the start of a word
        close = [name for name in spellings if name.startswith(typed)][:1] + close
    # Swapped letters are the commonest slip, and difflib ranks them low.
    close.sort(key=lambda name: (name != typed, sorted(name) != sorted(typed)))
    return spellings[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "..."?' for a misspelt word, or ''."""
    meant = nearest(word, known)
    return "" if meant is None else f' Did you mean "{meant}"?'


def choose(argument: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` names, whatever its case, or raise an error listing them."""
    options = list(options)
    for option in options:
        if isinstance(value, str) and value.casefold() == option.casefold():
            return option
    listed = ", ".join(f'"{option}"' for option in options)
    hint = suggestion(value, options) if isinstance(value, str) else ""
    raise ArgumentError(f"{argument} cannot be {value!r}.{hint} The choices are {listed}.")
