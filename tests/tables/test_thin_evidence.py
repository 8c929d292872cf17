"""Behaviour is the last resort, and says so where it has little to go on."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning
from tests.markets import as_long, bars, walk

#: What every warning of thin evidence says.
THIN = "Only (their|the) moves"


def outcome(X, **parameters):
    """The assets, or None for an error; and the messages about the layout."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", SuspectPricesWarning)
        try:
            assets = OptimalTradeLabeler(**parameters).fit(X).holdings_[1:].tolist()
        except ValueError as error:
            return None, [str(error)]
    return assets, [str(one.message) for one in caught]


def rebased(rng, n_rows):
    prices = walk(n_rows, range(rng.integers(4, 21)), rng.integers(10**9)).add_prefix("S")
    return 100 * prices / prices.iloc[0]


def curve(rng, n_rows):
    """Eight rates that share a level, a slope and a bend, to the basis point."""
    factors = rng.normal(0, [0.06, 0.03, 0.02], (n_rows, 3)).cumsum(axis=0)
    level, slope, bend = (factors + rng.normal(0, [0, 0.3, 0.2])).T[:, :, np.newaxis]
    term = np.linspace(-1, 1, 8)
    rates = 8 + level + slope * term + bend * (term**2 - 0.5) + rng.normal(0, 0.005, (n_rows, 8))
    return pd.DataFrame(rates.round(2), walk(n_rows).index).add_prefix("R")


@pytest.mark.parametrize("draw", [rebased, curve])
@pytest.mark.parametrize("n_rows", [5, 8, 10, 21, 30, 120])
def test_a_plain_table_loses_no_column_in_silence(draw, n_rows):
    rng, n_tables, n_messages = np.random.default_rng(n_rows), 200 if n_rows < 99 else 50, 0
    for _ in range(n_tables):
        X = draw(rng, n_rows)
        assets, messages = outcome(X)
        assert assets == list(X) or (messages and (assets or n_rows >= 10))
        n_messages += bool(messages)
    assert n_rows < 10 or n_messages <= 0.01 * n_tables


def test_a_coarse_price_is_never_dropped_as_a_size_in_silence():
    X = walk(1000).assign(penny=np.random.default_rng(0).choice([0.01, 0.02, 0.03], 1000))
    assert "coarse tick" in outcome(X)[1][0]


def coded(n_rows):
    table = as_long(walk(n_rows, [11, 12, 13]) * [1, 3, 9]).astype({"symbol": int})
    return table.rename(columns={"symbol": "which"})


def nameless_bars(n_rows):
    return bars(walk(n_rows)["A"]).set_axis(list("vwxyz"), axis=1)


def beside_lots(n_rows):
    return walk(n_rows).assign(lots=np.random.default_rng(0).lognormal(3, 1, n_rows))


@pytest.mark.parametrize(
    "X",
    [
        coded(20),
        coded(500).assign(Date=np.tile(np.arange(500), 3)).rename(columns={"Date": "k"}),
        coded(500).assign(Date=np.tile(np.arange(500), 3)).rename(columns={"Date": "time"}),
        nameless_bars(30),
        nameless_bars(500).to_numpy(),
        beside_lots(60),
    ],
)
def test_the_warning_prints_arguments_that_settle_it(X):
    assets, (message,) = outcome(X)
    assert re.search(THIN, message)
    call = ast.parse("f({})".format(re.search(r"If it is right, pass (.*?)\. If", message)[1]))
    arguments = {one.arg: ast.literal_eval(one.value) for one in call.body[0].value.keywords}
    assert outcome(X, **arguments) == (assets, [])


@pytest.mark.parametrize("make", [coded, nameless_bars, beside_lots])
def test_a_long_dated_table_is_evidence_enough(make):
    assert outcome(make(250)) in [(names, []) for names in (["11", "12", "13"], ["y"], ["A"])]


@pytest.mark.parametrize("kind", [int, str])
def test_stacked_assets_without_a_time(kind):
    X = coded(200).drop(columns="Date").astype({"which": kind}).reset_index(drop=True)
    _, (message,) = outcome(X, price_columns="close")
    assert re.search("jump with each new value of column 'which'.*symbol_column", message)
    assert outcome(X.assign(close=walk(600).to_numpy()), price_columns="close") == (["close"], [])
