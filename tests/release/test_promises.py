"""What ran on a release still runs, and what it stored still opens, with the same results.

The release's own code gives the expected results, under today's versions of the other libraries.
"""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone

from tests.release import program

RELEASE = "e81646e"

# Later versions may warn of what looks doubtful.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The folder in which the released package has run the program."""
    root, folder = Path(__file__).parents[2], tmp_path_factory.mktemp("released")

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=True).stdout

    try:
        shallow = git("rev-parse", "--is-shallow-repository").strip() == b"true"
    except (OSError, subprocess.CalledProcessError):
        shallow = True
    if shallow:
        pytest.skip(f"there is no git history from which to take the release {RELEASE}")
    archive = git("archive", "--format=zip", RELEASE, "skoptlabel")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    run = subprocess.run(
        [sys.executable, program.__file__, folder],
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert run.stdout.startswith(str(folder)), run.stderr
    yield folder
    plt.close("all")


@pytest.fixture(scope="module")
def expected(released):
    return pickle.loads((released / "results.pickle").read_bytes())


def assert_same(found, expected, where):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_same(found[key], expected[key], f"{where} {key}")
    elif isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, where)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-11, obj=where)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-11, err_msg=where)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=where, strict=True)


def test_the_program_gives_the_released_results(expected, tmp_path):
    assert all(expected[command][0] == 0 for command in program.COMMANDS)
    assert_same(program.results(tmp_path, program.objects()), expected, "")


@pytest.mark.parametrize("name", ["objects.pickle", "objects.joblib"])
def test_stored_objects_give_the_released_results(released, expected, name):
    path = released / name
    stored = pickle.loads(path.read_bytes()) if name.endswith("pickle") else joblib.load(path)
    for things in (stored, pickle.loads(pickle.dumps(stored))):
        found = program.describe_all(things)
        assert_same(found, {key: expected[key] for key in found}, name)


def test_stored_estimators_get_the_defaults_of_later_parameters(released):
    stored, fresh = joblib.load(released / "objects.joblib"), program.objects()
    for key, thing in stored.items():
        if isinstance(thing, BaseEstimator) and key[0] != "search":
            assert repr(clone(thing).get_params()) == repr(fresh[key].get_params())
