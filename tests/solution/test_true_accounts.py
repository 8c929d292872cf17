"""No account or report is better than the truth, unless a warning says why."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    make_trading_scorer,
    walk_forward,
)
from tests.learning.models import on_returns
from tests.markets import as_long, executed_case, walk


def pot(cap, epsilon=0, **parameters):
    return OptimalTradeLabeler(
        epsilon, per_asset=True, max_positions=cap, initial_cash=100, **parameters
    )


def test_a_short_in_the_pot_is_a_fixed_number_of_shares():
    X = pd.DataFrame({"A": [100, 80, 64, 51.2, 160]})
    wealth = pot(1, allow_short=True).replay(X, [-1] * 5).wealth["label"]
    np.testing.assert_allclose(wealth, 100 * (2 - X["A"] / 100))


def test_the_pot_pays_what_a_short_loses_beyond_its_stake():
    X = pd.DataFrame({"A": [10, 25, 25, 25.0], "B": [10, 10, 10, 20.0]})
    solution = pot(2, allow_short=True).replay(X, [[-1, 1], [0, 1], [0, 1], [0, 1]])
    assert solution.wealth["label"].tolist() == [100, 25, 25, 75]
    assert solution.summary()["gain_min"].item() == -1.5


def test_a_pot_that_reaches_nothing_stays_there():
    X = pd.DataFrame({"A": [10, 50, 10, 1.0], "B": [10, 10, 10, 20.0]})
    with pytest.warns(UserWarning, match="account is wiped out at row 1"):
        solution = pot(2, allow_short=True).replay(X, [[-1, 1]] * 4)
    assert solution.wealth["label"].tolist() == [100, 0, 0, 0]
    assert solution.report(periods_per_year=3).loc["total_return", "strategy"] == -1


@pytest.mark.parametrize("per_asset", [False, True])
def test_the_other_accounts_say_where_their_shorts_are_not_real(per_asset):
    labeler = OptimalTradeLabeler(0, allow_short=True, per_asset=per_asset)
    with pytest.warns(UserWarning, match=r"'A' from row 1 returns \+73%.* \+49%.*max_positions"):
        labeler.replay(pd.DataFrame({"A": [90, 100, 80, 64, 51.2]}), [0, -1, -1, -1, -1])
    with pytest.warns(UserWarning, match="'A' from row 0 was wiped out.*max_positions"):
        labeler.replay(pd.DataFrame({"A": [10, np.nan, 30.0]}), [-1] * 3)
    assert labeler.replay(walk(30), [-1] * 30).summary()["n_trades"].item() == 1


def test_a_score_and_a_walk_forward_say_so_too():
    X = walk(400, move=0.03).mul(0.99 ** np.arange(400), axis=0)
    model = on_returns(epsilon=0.1, allow_short=True)
    with pytest.warns(UserWarning, match="rebalances a short"):
        make_trading_scorer()(model.set_params(margin=0.3).fit(X), X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        walk_forward(model, X, 2)
    assert any("rebalances a short" in str(one.message) for one in caught)


def test_the_report_counts_the_first_trades():
    X = walk(253, "AB") * 0 + 100
    report = pot(2, 0.01).replay(X, np.ones((253, 2), int)).report(periods_per_year=252)
    found = report.loc[["turnover", "cost"], "strategy"].tolist()
    assert found == pytest.approx([1 / 1.01, 0.01 / 1.01])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("days", "n_bars", "per_year"),
    [
        (pd.bdate_range("2025-01-06", periods=2), 78, 260.9 * 78),
        (pd.bdate_range("2025-01-06", periods=5), 78, 260.9 * 78),
        (pd.bdate_range("2025-01-09", periods=8), 78, 260.9 * 78),
        (pd.date_range("2025-01-09", periods=4), 78, 365.25 * 78),
        (pd.date_range("2025-01-09", periods=4), 288, 365.25 * 288),
    ],
)
def test_intraday_rows_are_annualised_by_whole_days(days, n_bars, per_year, zone):
    minutes = np.tile(5 * np.arange(n_bars), len(days)) + (500 if n_bars < 288 else 0)
    times = (days.repeat(n_bars) + pd.to_timedelta(minutes, "min")).tz_localize(zone)
    X = walk(len(times), move=0.001, dated=False).set_axis(times)
    labeler = OptimalTradeLabeler(0)
    for rows, tolerance in ((X, 0.005), (X[9:], 0.02)):
        found = labeler.replay(rows, [1] * len(rows)).report().loc["volatility", "strategy"]
        assert found == pytest.approx(rows["A"].pct_change().std() * per_year**0.5, rel=tolerance)
    with pytest.warns(UserWarning, match="less than a day.*periods_per_year"):
        labeler.replay(X[:70], [1] * 70).report()


def test_a_symbol_without_a_row_gives_no_order():
    X = as_long(pd.DataFrame({"A": [10, np.nan, 10, 20, 20, 20], "B": 10.0}, walk(6).index))
    solution = pot(1, delay=1).replay(X, (X["symbol"] == "A") * 1)
    assert solution.trades["time"].tolist() == [walk(6).index[3]]
    assert solution.wealth["label"].iloc[-1] == 100


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(60)
def test_replaying_a_solutions_labels_gives_its_account(seed):
    rng = np.random.default_rng(seed)
    if seed % 3:
        wide = walk(30, "ABCD", seed, move=0.1)
        wide = wide.mask(rng.random(wide.shape) < 0.25)
        X = as_long(wide) if seed % 4 else wide
        labeler = pot([None, 1, 2, 2][rng.integers(4)], 0.01, delay=rng.integers(3))
        labeler.set_params(allow_short=seed % 5 < 2, max_gap=[None, "2D"][rng.integers(2)])
    else:
        X, parameters = executed_case(seed, 30, 3, 1)
        labeler = OptimalTradeLabeler(**parameters)
    best = labeler.solve(X)
    shape, codes = best.labels.shape, [0, 1, 1, best.labels.min(axis=None)]
    for solution in (best, labeler.replay(X, rng.choice(codes, shape))):
        pd.testing.assert_frame_equal(labeler.replay(X, solution.labels).account, solution.account)
    if labeler.max_positions == 1 and not labeler.allow_short and not labeler.max_gap:
        assert solution.wealth.iloc[-1, 0] <= best.wealth.iloc[-1, 0] * (1 + 1e-9)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    "market", [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 2}]
)
def test_a_holding_through_a_long_gap_is_warned_of(market, long):
    def replay(n_missing, code):
        wide = walk(80, "AB")
        wide.iloc[30 : 30 + n_missing, 0] = np.nan
        X, labeler = as_long(wide) if long else wide, OptimalTradeLabeler(**market)
        return labeler.replay(X, np.full(labeler.fit_transform(X).shape, code))

    with pytest.warns(UserWarning, match="'A' at row 2021-02-12 is held into a gap"):
        replay(11, 1)
    assert len(replay(10, 1).trades) > len(replay(30, 0).trades)


def test_a_payout_of_nothing_is_entered_as_a_tiny_price():
    X = pd.DataFrame({"A": [10, 10, 1e-9, np.nan, np.nan], "B": 10.0})
    with pytest.warns(UserWarning, match="quotes ended"):
        solution = pot(2).replay(X, np.ones((5, 2), int))
    assert solution.wealth["label"].iloc[-1] == pytest.approx(50)


def fair_game(seed, n_rows=450, n_assets=36):
    """Every price is a martingale. A third are lottery tickets, which fall on most days."""
    rng = np.random.default_rng(seed)
    shape, is_ticket = (n_rows, n_assets), np.arange(n_assets) % 3 == 0
    chance, prize = 1 / 900, 3
    moves = rng.normal(0, 0.01, shape) + is_ticket * prize * ((rng.random(shape) < chance) - chance)
    wide = walk(n_rows, [f"S{i:02}" for i in range(n_assets)]) * 0 + 100 * (1 + moves).cumprod(
        axis=0
    )
    wide = wide.mask(rng.random(shape) < 0.02)
    wide.iloc[rng.integers(200, n_rows) :, 1] = np.nan  # a delisting
    wide.iloc[300:306, 6:] = np.nan  # an exchange's holiday
    X = as_long(wide)
    return X.assign(ticket=X["symbol"].str[1:].astype(int) % 3 == 0)


@pytest.mark.parametrize("final", [Ridge(), LogisticRegression()], ids=["policy", "classifier"])
@pytest.mark.parametrize("cap", [None, 36, {"long": 24, "short": 12}])
def test_no_model_beats_a_fair_game_in_silence(final, cap):
    kind = OptimalTradePolicy if isinstance(final, Ridge) else OptimalTradeClassifier
    labeler = OptimalTradeLabeler(
        0, per_asset=True, max_positions=cap, allow_short=True, delay=1, price_columns="close"
    )
    steps = make_pipeline(make_column_transformer(("passthrough", ["ticket"])), final)
    alphas, is_explained = [], []
    for seed in range(10):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            track = walk_forward(kind(steps, labeler), fair_game(seed), 2, epsilon=0)
        is_explained.append(any("lose no more than its stake" in str(w.message) for w in caught))
        alphas.append(track.report(walk(450)["A"]).loc["alpha", "strategy"])
    alphas = pd.Series(alphas)
    assert alphas.mean() < 2.5 * alphas.sem() or (cap is None and np.mean(is_explained) > 0.9)
