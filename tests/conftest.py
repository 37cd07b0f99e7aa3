import os
import signal
from pathlib import Path

import pytest

from tests.paths import ROOT


@pytest.fixture(scope="session")
def reference():
    """Other people's cases and results, which the repository does not carry."""
    folder = Path(os.environ.get("OTS_REFERENCE", ROOT.parent / "shared" / "reference"))
    if not folder.is_dir():
        pytest.skip("set OTS_REFERENCE to the folder of reference cases")
    return folder


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
