import os
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SKOPTLABEL_TEST_DATA")
    if not folder:
        pytest.skip("SKOPTLABEL_TEST_DATA does not name the folder of real market data")
    return Path(folder)


def pytest_collection_modifyitems(items):
    """The slowest file first, so that the other worker does not wait for it at the end."""
    items.sort(key=lambda item: item.path.name != "test_promises.py")
