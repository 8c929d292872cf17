import gc
import os
import random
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


# What `--quick` leaves out: these start other processes, or have few cases that take long.
SLOW = (
    "test_promises.py",
    "test_limits.py",
    "test_examples.py",
    "test_typing.py",
    "test_cluster.py",
    "test_no_model_beats_a_fair_game",
)

# Many tests use the classifier's defaults and a model's own score on purpose. The manual and the
# examples must not, and test_traps.py is about these warnings.
KNOWN_TRAPS = ("With target='labels' and margin=0", "score charges 0.1 %")
HEEDS_ALL_TRAPS = ("test_examples.py", "test_traps.py")

FEWEST_SEEDS = 8  # that `--fewer-seeds` leaves to a test


def pytest_configure():
    import pandas as pd  # only now, as NumPy reads OMP_NUM_THREADS when it is imported

    # alphalens brings bottleneck, which changes what pandas' reductions return. Few users have it.
    pd.set_option("compute.use_bottleneck", False)


def pytest_collection_finish():
    gc.freeze()  # no need to search all imported libraries for garbage again and again
    gc.set_threshold(100_000)  # the default of 700 takes about 4 % of the time


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run one case of each test, if not slow")
    parser.addoption("--fewer-seeds", action="store_true", help="run a quarter of the seeds")


def pytest_generate_tests(metafunc):
    """Give a test that is marked `seeds(60)` each seed of `range(60)`, or else a part of them."""
    if (marker := metafunc.definition.get_closest_marker("seeds")) is None:
        return
    seeds = range(*marker.args)
    if metafunc.config.getoption("--quick"):
        seeds = seeds[:1]
    elif metafunc.config.getoption("--fewer-seeds") and len(seeds) > FEWEST_SEEDS:
        # A fixed draw, not every fourth: tests choose settings by `seed % 4` and the like.
        seeds = sorted(random.Random(0).sample(seeds, max(len(seeds) // 4, FEWEST_SEEDS)))
    metafunc.parametrize("seed", seeds)


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.name.startswith("test_") and item.path.name not in HEEDS_ALL_TRAPS:
            item.add_marker(pytest.mark.filterwarnings(*(f"ignore:{one}" for one in KNOWN_TRAPS)))
    # The slowest file first, so that the other worker does not wait for it at the end.
    items.sort(key=lambda item: item.path.name != "test_promises.py")
    if config.getoption("--quick"):
        first_cases = {}
        for item in items:
            first_cases.setdefault(item.nodeid.partition("[")[0], item)
        items[:] = [
            item for name, item in first_cases.items() if not any(slow in name for slow in SLOW)
        ]
