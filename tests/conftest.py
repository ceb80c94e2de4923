import gc
import os

import pytest

import simstn

gc.set_threshold(100_000)  # as the command line does
os.environ["OPENBLAS_NUM_THREADS"] = (
    "1"  # Child processes then start no threads that they never use.
)


@pytest.fixture(scope="session")
def default_trace(tmp_path_factory):
    """The default run, in a file. Tests must not change it."""
    return simstn.run(output=tmp_path_factory.mktemp("default") / "default.h5")
