"""What ran on a release still runs, and what it stored still opens, with the same results.

The release's own code gives the expected results, under today's versions of the other libraries.
"""

import io
import os
import pickle
import shutil
import subprocess
import sys
from functools import cache

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.base import BaseEstimator, clone

import skoptlabel
from skoptlabel._compat import FORMAT, MOVED
from tests.release import program_1, program_2, program_3, program_4, program_5
from tests.release.history import ROOT, environment_for, extract, fingerprint, git

PROGRAMS = {
    "program_1": program_1,
    "program_2": program_2,
    "program_3": program_3,
    "program_4": program_4,
    "program_5": program_5,
}
RELEASES = {
    "e81646e": ["program_1"],
    "6c736d6": ["program_1", "program_2"],
    "708839c": ["program_1", "program_2", "program_3"],
    "1c73adb": ["program_1", "program_2", "program_3", "program_4"],
    "55b7e2c": ["program_1", "program_2", "program_3", "program_4", "program_5"],
}
BEFORE_0_5 = list(RELEASES)[:4]
# The files of ours that a release's results depend on.
SOURCES = [
    *ROOT.glob("tests/release/program_*.py"),
    *(ROOT / "tests" / name for name in ("release/record.py", "tables/layouts.py", "markets.py")),
]
# When fitted anew, these kinds of model may learn better. Stored ones must not change.
MAY_IMPROVE = ("policy", "boosted", "auto", "auto of labels")
# When fitted anew, these learn from the features that they predict from, which `max_gap` prevented
# before 0.5.0. tests/learning/test_fitting.py has their right values. Stored ones must not change.
CORRECTED = {("classifier", "breaks"), ("walked", "breaks")}
# Before 0.5.0, the dots in these files, as in 8.900 beside -1,93%, were read as decimal points.
THOUSANDS_AS_DECIMALS = {("file", "investing_brazil.csv"), ("file", "investing_id.csv")}
# And in these, the dates of the first column, such as 02122024, were taken for an asset.
DATES_AS_PRICES = {("file", "ptax.csv"), ("file", "ptax_c.csv")}
each_case = pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)

# Later versions may warn of what looks doubtful.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def require_history(releases):
    """Skip where git cannot give these commits. CI must check the promises, so there it fails."""
    try:
        for release in releases:
            git("cat-file", "-e", f"{release}^{{commit}}")
    except (OSError, subprocess.CalledProcessError):
        reason = f"The git history lacks the release {release}. Run `git fetch --unshallow`."
        is_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
        (pytest.fail if is_ci else pytest.skip)(reason)


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_a_missing_release_fails_in_ci_and_is_skipped_elsewhere(ci, outcome, monkeypatch):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        require_history(["0" * 40])
    assert raised.type is outcome.Exception


@pytest.fixture(scope="module")
def released(tmp_path_factory, pytestconfig):
    """The folder in which each release has run its programs."""
    require_history(RELEASES)
    # Most of the time goes into compiling and running them, so their code and results are kept.
    kept = getattr(pytestconfig, "cache", None)
    make_folder = kept.mkdir if kept else tmp_path_factory.mktemp
    folders, checksum = {}, fingerprint(SOURCES)
    for release, names in RELEASES.items():
        code, results = make_folder(release), make_folder(f"{release}-results") / checksum
        extract(release, code)
        if not (results / "complete").exists():
            shutil.rmtree(results.parent)
            results.mkdir(parents=True)
            settings = environment_for(code) | {"NUMBA_OPT": "0"}
            command = [sys.executable, "-m", "tests.release.record", *names]
            run = subprocess.run(command, cwd=results, env=settings, capture_output=True, text=True)
            assert run.stdout.startswith(str(code)), run.stderr
            (results / "complete").touch()
        folders[release] = results
    return folders


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The objects and the results of each program."""
    made = {name: program.objects() for name, program in PROGRAMS.items()}
    return {
        name: (made[name], program.results(tmp_path_factory.mktemp(name), made[name]))
        for name, program in PROGRAMS.items()
    }


def load(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


def is_identical(found, expected):
    """Stricter than `assert_frame_equal`, and many times as fast."""
    same_axes = map(pd.Index.identical, found.axes, expected.axes)
    is_flat = all(axis.nlevels == 1 for axis in expected.axes)  # `identical` skips levels' types
    return is_flat and found.equals(expected) and all(same_axes)


def assert_same(found, expected, where):
    """`where` begins with the release that gave the `expected` results."""
    is_older = where.startswith(("6c736d6", "708839c"))
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_same(found[key], expected[key], f"{where} {key}")
    elif where.endswith(" repr"):  # a display may gain lines
        assert set(expected.splitlines()) <= set(found.splitlines()), where
    elif where.endswith("'breaks') settled_at") and is_older and isinstance(expected, pd.DataFrame):
        # Corrected since: a break shows only at the row after it.
        following = pd.Series(expected.index, expected.index).shift(-1)
        is_break = following - following.index > pd.Timedelta("4D")
        corrected = expected.replace(following[is_break].to_dict())
        pd.testing.assert_frame_equal(found, corrected, obj=where)
    elif where.endswith(" summary") and "look_ahead" in found and "look_ahead" not in expected:
        # A sweep of the target has gained four columns, after all that it had.
        assert_same(found.iloc[:, :-4], expected, where)
    elif isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, where)
    elif isinstance(expected, pd.DataFrame):
        if not is_identical(found, expected):
            pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-11, obj=where)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-11, err_msg=where)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=where, strict=True)


def with_dates_as_index(prices):
    digits = prices.iloc[:, 0].astype(np.int64).astype(str).str.zfill(8)
    return prices.iloc[:, 1:].set_index(pd.to_datetime(digits, format="%d%m%Y"))


@each_case
def test_the_program_gives_the_released_results(released, today, release, name):
    expected, found = load(released[release] / name / "results.pickle"), today[name][1]
    assert all(expected[command][0] == 0 for command in PROGRAMS[name].COMMANDS)
    assert found.keys() == expected.keys()
    for key in expected:
        if key[0] in MAY_IMPROVE:
            shapes = [
                [np.shape(one[key][m]) for m in ("predict", "live")] for one in (found, expected)
            ]
            assert shapes[0] == shapes[1]
        elif key in THOUSANDS_AS_DECIMALS and release in BEFORE_0_5:
            assert_same(found[key], 1000 * expected[key], f"{release} {key}")
        elif key in DATES_AS_PRICES and release in BEFORE_0_5:
            assert_same(found[key], with_dates_as_index(expected[key]), f"{release} {key}")
        elif key in CORRECTED and release in BEFORE_0_5:
            assert found[key].keys() == expected[key].keys()
        else:
            assert_same(found[key], expected[key], f"{release} {key}")


@cache
def described(name, key, pickled):
    """Objects of different releases often become the same bytes in today's format."""
    return PROGRAMS[name].describe_all({key: pickle.loads(pickled)})


@each_case
@pytest.mark.parametrize("file", ["objects.pickle", "objects.joblib"])
def test_stored_objects_give_the_released_results(released, release, name, file):
    folder = released[release] / name
    stored, expected = load(folder / file), load(folder / "results.pickle")
    if file.endswith("joblib"):  # and they survive today's format
        found = {}
        for key, thing in stored.items():
            found |= described(name, key, pickle.dumps(thing))
    else:
        found = PROGRAMS[name].describe_all(stored)
    assert_same(found, {key: expected[key] for key in found}, f"{release} {file}")


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RELEASES for name in RELEASES[release] if name != "program_1"],
)
def test_skops_files_give_the_released_results(released, release, name):
    folder, program = released[release] / name, PROGRAMS[name]
    stored = {
        tuple(path.stem.split("-")): skops.io.load(path, skops.io.get_untrusted_types(file=path))
        for path in folder.glob("*.skops")
    }
    assert {kind for kind, _ in stored} == set(program.SKOPS)
    found, expected = program.describe_all(stored), load(folder / "results.pickle")
    assert_same(found, {key: expected[key] for key in found}, f"{release} skops")


@each_case
def test_stored_estimators_get_the_defaults_of_later_parameters(released, today, release, name):
    for key, thing in load(released[release] / name / "objects.pickle").items():
        if isinstance(thing, BaseEstimator) and key[0] != "search":
            assert repr(clone(thing).get_params()) == repr(today[name][0][key].get_params())


@each_case
def test_stored_classifiers_have_every_attribute_of_todays(released, today, release, name):
    for key, old in load(released[release] / name / "objects.pickle").items():
        if isinstance(old, skoptlabel.OptimalTradeClassifier) and hasattr(old, "labeler_"):
            new = today[name][0][key]
            assert {attribute for attribute in vars(new) if attribute.endswith("_")} == {
                attribute for attribute in vars(old) if attribute.endswith("_")
            }
            assert old.target_ == new.target_
            if old.margin == "auto":  # no release before 0.6.0 kept these two
                assert np.isnan(old.margin_)
                assert (
                    old.label_cost_ is None if old.target == "labels" else np.isnan(old.label_cost_)
                )


def test_each_moved_module_is_one_that_a_release_stored(released):
    stored = b"".join(
        path.read_bytes() for folder in released.values() for path in folder.glob("*/*.pickle")
    )
    assert all(module.encode() in stored for module in MOVED)


@pytest.mark.parametrize("name", PROGRAMS)
def test_what_is_stored_today_names_only_public_paths(today, name):
    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("skoptlabel"):
                named.add((module, name))
            return super().find_class(module, name)

    named = set()
    Reader(io.BytesIO(pickle.dumps(today[name][0]))).load()
    assert len(named) > 5
    assert named <= {("skoptlabel", name) for name in skoptlabel.__all__}


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_state_has_its_format_and_a_later_one_is_refused(today, name):
    ours = [thing for thing in today[name][0].values() if type(thing).__module__ == "skoptlabel"]
    for thing in [*ours, skoptlabel.EarlyStopping(None)]:
        state = thing.__getstate__()
        assert state["_format"] == FORMAT
        with pytest.raises(ValueError, match=r"by a later version.*Upgrade skoptlabel"):
            object.__new__(type(thing)).__setstate__(state | {"_format": FORMAT + 1})
