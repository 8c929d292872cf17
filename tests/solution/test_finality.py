"""What is called final never changes, whatever rows follow."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests.markets import as_long, executed_case, random_case, walk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXACT = {"K": None, "D": 1, "beta": 0, "whole_shares": False}
VIEWS = {"labels": "settled_at", "advantage": "advantage_settled_at"}


def continuations(past, seed):
    """No rows, and wild ones that follow at once or after a break."""
    rng = np.random.default_rng(seed)
    is_cost = past.columns.str.contains("cost")
    tickers = pd.factorize(past.columns.str.removesuffix("_a").str.removesuffix("_b"))[0]
    last = past.ffill().iloc[-1].groupby(tickers).transform("mean").fillna(100).to_numpy()
    yield past
    for attempt in range(8):
        moves = rng.normal(0, [0.3, 3][attempt % 2], (4, tickers.max() + 1)).cumsum(axis=0)
        values = np.where(is_cost, rng.uniform(0, 0.05, (4, 1)), last * np.exp(moves)[:, tickers])
        times = past.index[-1] + [1, 9][attempt % 4 == 3] + np.arange(4)
        yield pd.concat([past, pd.DataFrame(values, times, past.columns)])


def long_form(X):
    """Without the rows that have no quote, and with the time in a column."""
    symbols = [name for name in X.columns.tolist() if name.startswith(("A", "rate"))]
    quotes, times = X[symbols].to_numpy(), X.index.to_numpy()
    columns, rows = np.nonzero(~np.isnan(quotes.T))
    long = {
        "t": times[rows],
        "symbol": [symbols[column] for column in columns],
        "close": quotes[rows, columns],
        "cost": X["cost"].to_numpy()[rows],
    }
    return pd.DataFrame(long, list(map("{} {}".format, long["symbol"], long["t"])))


def check_finality(X, parameters, view, seed, form=lambda X: X, tight=False):
    def solve(wide):
        labeler = OptimalTradeLabeler(**parameters)
        if labeler.trade_at is not None:  # the same rows stay shut in every continuation
            labeler.trade_at = wide.index.difference(X.index.difference(labeler.trade_at))
        solution = labeler.solve(form(wide))
        values = solution.names if view == "labels" else solution.advantage
        return values.astype(str if view == "labels" else float), getattr(solution, VIEWS[view])

    def same(a, b):
        return a == b if view == "labels" else np.isclose(a, b, 0, 1e-10, equal_nan=True)

    whole, dates = solve(X)
    assert dates.index.equals(whole.index)
    assert dates.columns.equals(whole.columns)
    n_final = 0
    for cut in X.index[3:]:
        try:
            night, tonights_dates = solve(X.loc[:cut])
        except ValueError:  # an asset that the parameters name has no row yet
            continue
        cells = night.index, night.columns
        is_dated = (dates.loc[cells].astype(float) <= cut).to_numpy()
        is_final = is_dated | tonights_dates.notna().to_numpy()
        unchanged = same(whole.loc[cells].to_numpy(), night.to_numpy())
        for longer in continuations(X.loc[:cut], seed):
            unchanged &= same(solve(longer)[0].loc[cells].to_numpy(), night.to_numpy())
        assert unchanged[is_final].all(), cut
        assert not tight or not unchanged[~is_dated].any(), cut
        n_final += is_final.sum()
    return n_final


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.seeds(6)
def test_final_values_of_a_wide_table_never_change(seed, view):
    fixed = EXACT if view == "advantage" else {"K": None}
    X, parameters = executed_case(seed, 11, 3, 1, per_asset=seed % 2 == 1, **fixed)
    check_finality(X, parameters, view, seed)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("seed", [0, 1, 2, 5, 7, 15])
def test_final_values_of_a_long_table_never_change(seed, view):
    rng = np.random.default_rng(seed)
    X = walk(11, ["A0", "A1", "A2"], seed, move=0.03, dated=False)
    X = X.mask(rng.random(X.shape) < [0, 0.2, 0.4]).assign(cost=rng.uniform(0, 0.02, 11))
    X.iloc[rng.integers(4, 11) :, 1] = np.nan
    X.index = np.cumsum(rng.choice([1, 2, 9], 11, p=[0.6, 0.25, 0.15]))
    parameters = {
        "epsilon": ["cost", 0.01][rng.integers(2)],
        "per_asset": seed % 4 > 0,
        "delay": int(rng.integers(3)),
        "max_gap": [None, 2, 5][seed % 3],
        "allow_short": bool(rng.random() < 0.3),
        "D": int(rng.choice([1, 1, 3])) if view == "labels" else 1,
        "time_column": "t",
        "symbol_column": "symbol",
        "price_columns": "close",
    }
    check_finality(X, parameters, view, seed, long_form)


@pytest.mark.seeds(6)
def test_an_advantage_against_cash_is_dated_as_early_as_can_be(seed):
    X, parameters = random_case(seed, 11, 2, seed % 2, per_asset=True, trade_at=None, **EXACT)
    parameters |= {"carry": 0.002 * (seed % 3 == 2), "delay": seed % 2}
    parameters["max_gap"] = [None, 1][seed % 3 == 0]
    X.index = [0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12]
    assert check_finality(X, parameters, "advantage", seed, tight=True)


@pytest.mark.parametrize("epsilon", [0, 0.004, 0.02])
@pytest.mark.parametrize("calm_rows", [slice(0), slice(0, 200), slice(300, 420), slice(550, 600)])
def test_the_advantages_time_is_where_a_bid_first_reaches_an_ask(epsilon, calm_rows):
    """In a calm market it comes much later, and is found in another way."""
    rng = np.random.default_rng(1)
    moves = rng.normal(0, 0.01, 600)
    moves[calm_rows] /= 8
    prices = np.where(rng.random(600) < 0.1, np.nan, 100 * np.exp(moves.cumsum()))
    is_open = rng.random(600) < 0.9
    labeler = OptimalTradeLabeler(epsilon, trade_at=np.flatnonzero(is_open).tolist())
    dates = labeler.solve(pd.DataFrame({"A": prices})).advantage_settled_at["A"].fillna(-1)
    for row in range(600):
        later = np.where(is_open, prices, np.nan)[row + 1 :]
        bids, asks = np.fmax.accumulate(later), np.fmin.accumulate(later)
        met = row + 1 + np.flatnonzero(bids * (1 - epsilon) >= asks * (1 + epsilon))
        assert dates[row] == (met[0] if len(met) else -1)


@pytest.mark.parametrize("parameters", [{}, {"allow_short": True}, {"epsilon": 0.03}])
def test_a_portfolios_advantages_settle_soon_despite_listings_and_holidays(parameters):
    X = walk(2000, "ABCDE", dated=False)
    X.iloc[:500, 0] = X.iloc[1000:, 1] = X.iloc[::50, 2] = np.nan
    solution = OptimalTradeLabeler(**parameters).solve(X)
    dates = solution.advantage_settled_at[["C", "D", "E"]]
    assert dates.notna().mean(axis=None) > 0.85
    night = OptimalTradeLabeler(**parameters).solve(X[:1500]).advantage
    is_final = (solution.advantage_settled_at[:1500].astype(float) < 1500).to_numpy()
    assert is_final.mean() > 0.5
    np.testing.assert_allclose(
        night.to_numpy()[is_final], solution.advantage[:1500].to_numpy()[is_final], atol=1e-12
    )


def days(*prices):
    return pd.DataFrame({"A": prices}, pd.bdate_range("2024-01-01", periods=len(prices)))


def test_an_order_that_is_not_filled_yet_is_provisional():
    monday_night = days(100, 101, 100, 101, 100, 100)
    solution = OptimalTradeLabeler(0.01, delay=1, max_gap="2D").solve(monday_night)
    assert solution.settled_at["label"].isna().tolist() == [False] * 5 + [True]


def test_a_breaks_last_row_is_dated_to_the_row_that_shows_the_break():
    solution = OptimalTradeLabeler(0.01, max_gap="2D").solve(days(100, 103, 106, 109, 112, 112))
    for dates in (solution.settled_at, solution.advantage_settled_at):
        assert dates.loc["2024-01-05"].item() == pd.Timestamp("2024-01-08")


def test_the_advantage_settles_after_the_label():
    solution = OptimalTradeLabeler(0.01).solve(days(100, 105, 104.5, 104.6, 120))
    assert solution.settled_at.iloc[0].item() == pd.Timestamp("2024-01-02")
    assert solution.advantage_settled_at.iloc[0].item() == pd.Timestamp("2024-01-05")


@pytest.mark.parametrize("view", VIEWS.values())
def test_a_time_in_a_column_is_used(view):
    X, labeler = walk(30), OptimalTradeLabeler(0.005)
    in_column = getattr(labeler.solve(X.reset_index()[::-1]), view)
    np.testing.assert_array_equal(in_column[::-1], getattr(labeler.solve(X), view))


@pytest.mark.parametrize("view", ["labels", "advantage", *VIEWS.values()])
@pytest.mark.parametrize("name", ["symbol", "Name", "asset_id", "permno"])
@pytest.mark.parametrize("in_index", [False, True])
def test_a_slice_with_one_symbol_has_the_shape_of_the_whole(view, name, in_index):
    long = as_long(walk(120, "AB")).rename(columns={"symbol": name})
    if name in ("asset_id", "permno"):
        long[name] = long[name].map({"A": 10001, "B": 10002})
    long = long.set_index(["Date", name]) if in_index else long
    labeler = OptimalTradeLabeler(0.005, per_asset=True)
    whole, alone = (getattr(labeler.solve(X), view) for X in (long, long[:120]))
    pd.testing.assert_frame_equal(alone, whole[:120])


def test_advantage_settled_at_needs_what_the_advantage_needs():
    with pytest.raises(ValueError, match="Set D=1"):
        _ = OptimalTradeLabeler(D=2).solve(walk(20, "AB")).advantage_settled_at
