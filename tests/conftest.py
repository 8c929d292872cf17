import gc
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


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as workers,
        distributed.Client(workers) as client,
    ):
        yield client


# What `--quick` leaves out: these start other processes, or have few cases that take long.
SLOW = (
    "test_promises.py",
    "test_limits.py",
    "test_examples.py",
    "test_typing.py",
    "test_no_model_beats_a_fair_game",
)


def is_slow(item):
    needs_cluster = "cluster" in getattr(item, "fixturenames", ())
    return needs_cluster or any(name in item.nodeid for name in SLOW)


def pytest_collection_finish():
    gc.freeze()  # no need to search all imported libraries for garbage again and again


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run one case of each test, if not slow")


def pytest_collection_modifyitems(config, items):
    """The slowest file first, so that the other worker does not wait for it at the end."""
    items.sort(key=lambda item: item.path.name != "test_promises.py")
    if config.getoption("--quick"):
        first_cases = {}
        for item in items:
            first_cases.setdefault(item.nodeid.partition("[")[0], item)
        items[:] = [item for item in first_cases.values() if not is_slow(item)]
