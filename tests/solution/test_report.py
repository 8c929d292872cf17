"""The account against plain arithmetic, and its report against other libraries."""

import numpy as np
import pandas as pd
import pytest
import quantstats
import statsmodels.api as sm

from skoptlabel import OptimalTradeLabeler, make_trading_scorer
from tests.learning.models import on_returns
from tests.markets import as_long, executed_case, sessions, walk

X = walk(300, "ABC")


def replayed(table=X, **parameters):
    labeler = OptimalTradeLabeler(**parameters)
    return labeler.replay(table, np.roll(labeler.fit_transform(table), 2, axis=0))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(60)
def test_the_account_adds_up_the_trades(seed):
    table, parameters = executed_case(seed, 40, 3, seed % 2, K=None, per_asset=seed % 3 == 0)
    if seed % 3 == 1 and not parameters["max_gap"]:
        parameters |= {"Q": 2, "diversify_at": table.index[-9:], "D": 1, "trade_at": None}
    solution = OptimalTradeLabeler(**parameters).solve(table)
    account, trades, wealth = solution.account, solution.trades, solution.wealth.sum(axis=1)
    np.testing.assert_allclose(account["wealth"], wealth)
    np.testing.assert_allclose(account["returns"], wealth.pct_change().fillna(0), atol=1e-12)
    paid = trades.groupby("time")["cost"].sum().reindex(table.index, fill_value=0)
    np.testing.assert_allclose(account["cost"], paid / wealth, atol=1e-12)
    if parameters["whole_shares"]:
        return
    assets, invested, traded = list(parameters["currencies"]), 0.0, pd.Series(0.0, table.index)
    for (_, own), (_, before) in zip(
        ((n, trades[trades["trajectory"] == n]) for n in solution.summary().index),
        solution.wealth.items(),
        strict=True,
    ):
        own = own.set_index("time")
        old, new = (
            own[name].astype(str).map(lambda h: (h in assets) - h.startswith("short")).astype(int)
            for name in ("from", "to")
        )
        after = before - own["cost"].reindex(table.index, fill_value=0)
        invested += after * new.reindex(table.index).ffill().fillna(0)
        size = own["wealth"] * (old.abs() + ((old == 0) & (new == 0)))
        traded[own.index] += size + new.abs() * (own["wealth"] - own["cost"])
    np.testing.assert_allclose(account["exposure"], invested / (wealth - paid), atol=1e-12)
    np.testing.assert_allclose(account["turnover"], traded / wealth, atol=1e-12)


def test_whole_shares_leave_cash():
    prices = pd.DataFrame({"A": [40.0, 80, 60, 60]})
    labeler = OptimalTradeLabeler(0, initial_cash=100, whole_shares=True)
    account = labeler.replay(prices, [1, 1, 0, 0]).account
    np.testing.assert_allclose(account["exposure"], [0.8, 160 / 180, 0, 0])
    np.testing.assert_allclose(account["turnover"], [0.8, 0, 120 / 140, 0])


@pytest.mark.parametrize(
    "market",
    [{}, {"carry": 1e-4, "allow_short": True}, {"fx": {"X": "D"}, "currencies": {"B": "X"}}],
)
@pytest.mark.parametrize("per_asset", [False, True])
def test_the_benchmark_and_long_tables(market, per_asset):
    wide = walk(60, "ABCD")
    wide.iloc[:10, 0] = wide.iloc[20:25, 1] = wide.iloc[50:, 2] = np.nan
    in_base = wide.ffill(limit_area="inside")
    if "fx" in market:
        in_base = in_base.assign(B=in_base["B"] / wide["D"]).drop(columns="D")
    labeler = OptimalTradeLabeler(per_asset=per_asset, **market)
    account = labeler.solve(wide[::-1]).account
    expected = (in_base / in_base.shift() - 1).mean(axis=1).fillna(0)
    np.testing.assert_allclose(account["benchmark"], expected, atol=1e-15)
    long = labeler.solve(as_long(wide).sample(frac=1, random_state=0)).account
    pd.testing.assert_frame_equal(long, account, check_freq=False, atol=1e-12)


def test_no_benchmark_earns_across_a_break():
    bars = sessions(5)
    solution = OptimalTradeLabeler(max_gap="1h").solve(bars)
    expected = bars["A"].groupby(bars.index.date).pct_change().fillna(0)
    np.testing.assert_allclose(solution.account["benchmark"], expected, atol=1e-15)
    pd.testing.assert_frame_equal(solution.report(bars["A"]), solution.report())


def test_the_scorer_adds_up_the_same_wealth():
    table = as_long(X.assign(D=X["A"][:50]))
    model, later = on_returns(per_asset=True).fit(table), table[table["Date"] > X.index[99]]
    returns = model.labeler.replay(later, model.predict(later)).account["returns"][1:]
    score = make_trading_scorer(metric="sharpe")(model, later)
    assert score == pytest.approx(returns.mean() / returns.std())


@pytest.mark.parametrize(
    "parameters", [{}, {"Q": 2, "delay": 1}, {"per_asset": True, "allow_short": True}]
)
def test_the_report_equals_other_libraries(parameters):
    solution, index = replayed(**parameters), walk(400, seed=5)["A"]
    account, stats = solution.account, quantstats.stats
    ours = account["returns"][1:]
    for given, theirs in (
        (None, account["benchmark"][1:]),
        (index[::-1], index.pct_change()[1:300]),
    ):
        report = solution.report(given, periods_per_year=252)
        for (_, column), returns in zip(report.items(), (ours, theirs), strict=True):
            expected = {
                "total_return": stats.comp(returns),
                "annual_return": stats.cagr(returns),
                "volatility": stats.volatility(returns),
                "sharpe": stats.sharpe(returns),
                "max_drawdown": stats.max_drawdown(returns.reindex(X.index, fill_value=0.0)),
            }
            np.testing.assert_allclose(column[list(expected)], list(expected.values()))
        fit = sm.OLS(ours, sm.add_constant(theirs)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
        expected = [fit.params.iloc[1], 252 * fit.params.iloc[0], 252 * fit.bse.iloc[0]]
        np.testing.assert_allclose(report["strategy"][["beta", "alpha", "alpha_error"]], expected)
    assert stats.comp(account["returns"]) == pytest.approx(report["strategy"]["total_return"])
    assert report["strategy"]["n_trades"] == len(solution.trades)
    years = (X.index[-1] - X.index[0]).days / 365.25
    assert solution.report()["strategy"]["cost"] == pytest.approx(account["cost"].sum() / years)


def test_alpha_is_beyond_its_error_as_often_as_luck_has_it():
    rng, labeler, beyond = np.random.default_rng(0), OptimalTradeLabeler(0), []
    for _ in range(400):
        size = 0.01 * np.exp(np.sin(np.arange(750) / 40 + rng.uniform(0, 7)))
        prices = pd.DataFrame({"A": (1 + size * rng.normal(size=750)).cumprod()})
        rule = (prices["A"] > prices["A"].rolling(10).mean()).astype(int)
        report = labeler.replay(prices, rule).report(periods_per_year=252)["strategy"]
        beyond.append(abs(report["alpha"]) > 1.96 * report["alpha_error"])
    assert 0.02 <= np.mean(beyond) <= 0.09


@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.filterwarnings("ignore:The short of")
def test_past_float64_and_after_a_wipe_out(long):
    wild = walk(30_000, "AB", move=0.1)
    solution = OptimalTradeLabeler(per_asset=True).solve(as_long(wild) if long else wild)
    report = solution.report()["strategy"]
    assert report.isna().tolist() == [True] + [False] * 11
    assert np.log1p(report["annual_return"]) > 5
    assert 0.3 < report["exposure"] < 0.7

    doubled = pd.DataFrame({"A": [100.0, 90, 200, 210, 190]}, X.index[:5])
    short = OptimalTradeLabeler(allow_short=True, per_asset=True)
    ruined = short.replay(as_long(doubled) if long else doubled, [-1] * 5)
    assert (
        ruined.report()["strategy"][["total_return", "annual_return", "max_drawdown"]].eq(-1).all()
    )
    assert ruined.account[3:].drop(columns="benchmark").eq(0).all(axis=None)


def test_a_replay_shows_its_main_lines():
    assert "alpha_error" in repr(replayed())
    assert "alpha_error" in replayed()._repr_html_()
    assert "max_drawdown" in repr(replayed(X.to_numpy()))
    assert "max_drawdown" not in repr(replayed(X[:2]))


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (X, {"benchmark": X["A"][5:]}, "does not cover the rows.*5 of 300.*2021-01-04"),
        (X, {"benchmark": X["A"].reset_index(drop=True)}, "does not cover the rows"),
        (X, {"benchmark": X["A"].pct_change().fillna(0)}, "positive prices"),
        (X, {"benchmark": X}, "Series of prices"),
        (X, {"periods_per_year": 0}, "positive number"),
        (X.to_numpy(), {}, "no calendar times.*periods_per_year"),
        (X[:2], {}, "too few rows"),
    ],
)
def test_mistakes(table, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replayed(table).report(**arguments)
