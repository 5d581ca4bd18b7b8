import pandas as pd
import pytest

from tests.support import answers


@pytest.fixture
def sim():
    """The 40 rows that tests/oracle/glm.R simulated."""
    return pd.DataFrame(answers("glm")["sim"])


@pytest.fixture
def shell():
    """An IPython shell with the magic loaded and nothing in its namespace."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.run_line_magic("load_ext", "nbglm")
    yield shell
    InteractiveShell.clear_instance()
