import atexit

import pandas as pd
import pytest

from tests.support import answers


@pytest.fixture
def sim():
    """The 40 rows that tests/oracle/glm.R simulated."""
    return pd.DataFrame(answers("glm")["sim"])


@pytest.fixture
def plain_shell():
    """An IPython shell with nothing loaded and nothing in its namespace."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell.instance(config=config, colors="nocolor")
    # At exit each shell would collect the garbage of the whole run, which adds up to minutes.
    atexit.unregister(shell.atexit_operations)
    yield shell
    InteractiveShell.clear_instance()


@pytest.fixture
def shell(plain_shell):
    """An IPython shell with the magic loaded and nothing in its namespace."""
    plain_shell.run_line_magic("load_ext", "nbglm")
    return plain_shell


@pytest.fixture(scope="module")
def client():
    """A Dask client of two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected
