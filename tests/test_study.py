"""The study keeps its results, but only for the code that made them."""

import pytest

from study.pieces import Pieces, fingerprint

CALLS, FAILING = [], set()


def square(number):
    CALLS.append(number)
    if number in FAILING:
        raise RuntimeError("stopped")
    return number**2


def test_a_stopped_run_goes_on_where_it_was(tmp_path):
    FAILING.add(3)
    with pytest.raises(RuntimeError, match="stopped"):
        Pieces(tmp_path, n_jobs=1).run(square, [[1], [2], [3], [4]])
    FAILING.clear()
    assert Pieces(tmp_path, n_jobs=1).run(square, [[1], [2], [3], [4]]) == [1, 4, 9, 16]
    assert CALLS == [1, 2, 3, 3, 4]


@pytest.mark.parametrize(
    ("name", "matters"),
    [("skoptlabel/learning/policy.py", True), ("study/runs.py", True), ("study/tables.py", False)],
)
def test_results_are_dropped_when_their_code_changes(tmp_path, name, matters):
    path = tmp_path / name
    path.parent.mkdir(parents=True)
    path.write_text("A = 1", encoding="utf-8")
    before = fingerprint(tmp_path)
    path.write_text("A = 2", encoding="utf-8")
    assert (fingerprint(tmp_path) != before) == matters
