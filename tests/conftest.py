import pytest

import simstn


@pytest.fixture(scope="session")
def default_trace(tmp_path_factory):
    """The default run, in a file. Tests must not change it."""
    return simstn.run(output=tmp_path_factory.mktemp("default") / "default.h5")
