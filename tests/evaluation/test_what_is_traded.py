"""What a model predicts is what is traded, on untidy markets and in any form of the table."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import OptimalTradeLabeler, make_trading_scorer, walk_forward
from tests.learning.models import on_returns, quick_policy
from tests.markets import as_long, walk

pytestmark = pytest.mark.filterwarnings(
    "ignore:max_gap sells",
    "ignore:The quotes of",
    "ignore:X has a hole",
    "ignore:.*their quotes ended",
    "ignore:The training labels have one class",
)
N_ROWS, FOLDS, COST = 150, (70, 110, 150), 0.0002


class Case(NamedTuple):
    wide: pd.DataFrame
    model: object
    market: dict
    long: bool
    order: str

    def table(self, wide=None):
        wide = self.wide if wide is None else wide
        table = as_long(wide).sort_values("Date", kind="stable") if self.long else wide
        if self.order == "shuffled":
            return table.sample(frac=1, random_state=0)
        return table[::-1] if self.order == "newest first" else table

    def predict(self, model, table, holding=0, history=None):
        """As a frame, indexed by time or by (time, symbol)."""
        if not (self.long and self.market["per_asset"]):
            keys = pd.Index(days(table))
            keys = keys.unique().sort_values() if self.long else keys
        else:
            keys = pd.MultiIndex.from_frame(table[["Date", "symbol"]])
        return pd.DataFrame(model.predict(table, holding, history=history), keys)

    def told(self, done, history):
        """The predictions for all rows of a history; 0 before the first."""
        if self.long and self.market["per_asset"]:
            keys = pd.MultiIndex.from_frame(history[["Date", "symbol"]])
        else:
            keys = pd.Index(days(history))
            keys = keys.unique().sort_values() if self.long else keys
        return done.reindex(keys, fill_value=0).to_numpy() if len(done) else 0


def days(table):
    return table["Date"].to_numpy() if "Date" in table else table.index.to_numpy()


def drawn(seed):
    rng = np.random.default_rng(seed)
    wide = walk(N_ROWS, "ABCD", seed)
    wide.index = wide.index + pd.to_timedelta(9 * (np.arange(N_ROWS) // 37), "D")
    wide.iloc[: rng.choice([0, 30, 90]), 1] = np.nan  # a listing
    start = rng.integers(20, 140)
    wide.iloc[start : start + rng.integers(1, 9), 2] = np.nan  # a halt
    wide.iloc[rng.choice([100, 135, N_ROWS]) :, 3] = np.nan  # a delisting
    per_asset = seed % 3 == 0 or seed >= 48
    market = {
        "per_asset": per_asset,
        "Q": 1 if per_asset else int(rng.integers(1, 3)),
        "D": int(rng.choice([1, 3])),
        "delay": int(rng.integers(2)),
        "max_gap": "6D" if rng.random() < 0.6 else None,
        "allow_short": bool(rng.random() < 0.3),
    }
    if seed >= 48:
        by_side = market["allow_short"] and seed % 2
        market["max_positions"] = {"long": 1, "short": 1} if by_side else 1 + seed % 2
        market["D"] = market["D"] if seed % 4 < 3 else 1
    if seed % 4 < 3:
        model = quick_policy(epsilon=COST, **market)
    else:
        model = on_returns(epsilon=COST, **market).set_params(margin=0.05)
    order = rng.choice(["oldest first", "newest first", "shuffled"])
    return Case(wide, model, market, bool(rng.integers(2)), order)


def folds(case, table):
    times, edges = days(table), [*case.wide.index[list(FOLDS[:-1])], pd.Timestamp("2100")]
    return [
        (np.flatnonzero(times < start), np.flatnonzero((start <= times) & (times < stop)))
        for start, stop in pairwise(edges)
    ]


def walked(case, table, model=None, **more):
    return walk_forward(model or case.model, table, folds(case, table), epsilon=COST, **more)


@pytest.mark.seeds(72)
def test_nothing_later_matters_and_row_by_row_equals_at_once(seed):
    case = drawn(seed)
    table, start, cut = case.table(), case.wide.index[100], case.wide.index[122]
    past, later = table[days(table) < start], table[days(table) >= start]
    model = case.model.fit(past)
    whole = case.predict(model, later, history=past).sort_index()

    other = case.wide.copy()
    other[other.index > cut] = walk(27, "ABCD", 99).to_numpy()
    other = case.table(other)
    changed = case.predict(model, other[days(other) >= start], history=past).sort_index()
    pd.testing.assert_frame_equal(changed.loc[:cut], whole.loc[:cut])

    done = whole[:0]
    for day in case.wide.index[100:123]:
        history, today = table[days(table) < day], table[days(table) == day]
        done = pd.concat([done, case.predict(model, today, case.told(done, history), history)])
    np.testing.assert_array_equal(done.sort_index(), whole.loc[:cut])


@pytest.mark.seeds(72)
def test_walk_forward_equals_a_plain_backtest_in_any_form(seed):
    case = drawn(seed)
    found = walked(case, case.table())
    assert found.summary()["n_trades"].sum() > 2

    # Wide where that means the same, as a long table's codes depend on the symbols seen so far.
    plain = case._replace(long=case.long and case.market["per_asset"], order="oldest first")
    table, done = plain.table(), pd.DataFrame()
    for train, test in folds(plain, table):
        past, model = table.iloc[train], clone(plain.model).fit(table.iloc[train])
        done = pd.concat(
            [done, plain.predict(model, table.iloc[test], plain.told(done, past), past)]
        )
    tested = table[days(table) >= case.wide.index[FOLDS[0]]]
    expected = OptimalTradeLabeler(COST, **case.market).replay(tested, done.to_numpy())
    np.testing.assert_allclose(found.summary()["total_return"], expected.summary()["total_return"])
    if not (case.long and case.market["per_asset"]):  # there, a window may begin in a halt
        halted = case.wide["C"].isna().to_numpy()[[FOLDS[0] - 20, FOLDS[1] - 20]].any()
        if not halted and case.wide["D"].iloc[-20:].count():
            pd.testing.assert_frame_equal(
                walked(case, case.table(), history=20).trades, found.trades
            )


@pytest.mark.seeds(0, 72, 2)
def test_steps_that_sort_and_drop_rows(seed):
    case = drawn(seed)
    table, dropped = case.table(), case.wide.index[[0, 1, 50, 70, 99, 120]]

    def step(frame):
        frame = frame[~np.isin(days(frame), dropped)]
        if not case.long:
            return frame.sort_index(ascending=seed % 4 == 0)
        return frame.sort_values(["symbol", "Date"]).reset_index(drop=seed % 4 == 0).loc[:, "Date":]

    steps = make_pipeline(FunctionTransformer(step), case.model)
    found, expected = walked(case, table, steps), walked(case, step(table))
    pd.testing.assert_frame_equal(found.trades, expected.trades)
    scorer = make_trading_scorer(metric="sharpe")
    assert scorer(steps.fit(table), table) == pytest.approx(scorer(case.model, step(table)))
