"""The strict comparison sees each kind of difference, and its cases still run."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.strict.cases import FAMILIES
from tests.strict.outcomes import Recorder, first_difference
from tests.strict.record import outcomes_of

FRAME = pd.DataFrame(
    {"a": [0.1, np.nan], "b": [1, 0], "c": pd.Categorical(["x", "y"])},
    pd.DatetimeIndex(["2024-01-01", "2024-01-02"]).as_unit("us"),
)


def recorded(function):
    see = Recorder()
    see("call", function)
    return see.outcomes


def warned(message, category):
    warnings.warn(message, category, stacklevel=1)
    return FRAME


@pytest.mark.parametrize(
    ("changed", "where"),
    [
        (lambda: FRAME.assign(a=np.nextafter(FRAME["a"], 1)), "0 a > values > 0"),
        (lambda: FRAME.astype({"b": np.int32}), "1 b > dtype"),
        (lambda: FRAME.assign(c=FRAME["c"].cat.add_categories("z")), "2 c > categories"),
        (lambda: FRAME.rename(columns={"a": "A"}), "columns"),
        (lambda: FRAME[["b", "a", "c"]], "columns"),
        (lambda: FRAME.rename_axis("time"), "index > levels > 0 (1 of 1 differ) > name"),
        (lambda: FRAME.tz_localize("UTC"), "index"),
        (lambda: FRAME.set_axis(FRAME.index.as_unit("s")), "index"),
        (lambda: FRAME.to_numpy(), "result"),
        (lambda: pl.from_pandas(FRAME), "result"),
        (lambda: warned("look", UserWarning), "warnings"),
        (lambda: FRAME["d"], "error"),
    ],
)
def test_each_change_is_found_and_located(changed, where):
    before = recorded(lambda: FRAME)
    assert first_difference(before, recorded(FRAME.copy)) is None
    assert where in first_difference(before, recorded(changed)).splitlines()[0]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (lambda: warned("look", UserWarning), lambda: warned("Look", UserWarning)),
        (lambda: warned("look", UserWarning), lambda: warned("look", FutureWarning)),
        (lambda: int("a"), lambda: int("b")),
        (lambda: np.zeros((2, 1)), lambda: np.zeros(2)),
        (lambda: {"a": 1, "b": 2}, lambda: {"b": 2, "a": 1}),
        (lambda: [1], lambda: [True]),
    ],
)
def test_words_shapes_and_orders_count(one, other):
    assert first_difference(recorded(one), recorded(other))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_a_case_gives_results_and_the_same_ones_again(family):
    outcomes = outcomes_of(family, 2)
    assert sum(call["error"] is None for call in outcomes.values()) >= 3
    assert first_difference(outcomes, outcomes_of(family, 2)) is None
