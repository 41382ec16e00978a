import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements."""
    folder = os.environ.get("BLINDMIMO_TEST_DATA")
    if not folder:
        pytest.skip("set BLINDMIMO_TEST_DATA to the folder of measurements (docs/results.md)")
    return Path(folder)
