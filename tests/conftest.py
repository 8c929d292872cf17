import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SKOPTLABEL_TEST_DATA")
    if not folder:
        pytest.skip("SKOPTLABEL_TEST_DATA does not name the folder of real market data")
    return Path(folder)
