import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, make_trading_scorer
from tests.markets import as_long, sessions, walk


def test_a_symbol_that_is_sold_before_its_own_halt():
    wide = walk(60, "AB")
    wide.iloc[30:40, 0], wide.iloc[40:, 0] = np.nan, wide.iloc[40:, 0] * 0.7
    long, labeler = as_long(wide), OptimalTradeLabeler(per_asset=True, max_gap="5D")
    with pytest.warns(UserWarning, match="max_gap sells 'A' at row 2021-02-12.*better than"):
        labeler.replay(long, np.ones(len(long), int))
    assert labeler.replay(long, long["Date"] < "2021-02-12").summary()["n_trades"].sum() == 4


@pytest.mark.parametrize(("side", "factor"), [(1, 0.7), (-1, 1.3)])
def test_a_halt_that_lasts_into_a_break(side, factor):
    bars = sessions(3)
    bars[20:28], bars[28:] = np.nan, bars[28:] * factor
    labeler = OptimalTradeLabeler(max_gap="1h", allow_short=True)
    with pytest.warns(UserWarning, match="max_gap sells 'A' at row 2024-01-09 12:00"):
        labeler.replay(bars, np.full(42, side))
    assert labeler.replay(bars, np.full(42, -side)).summary()["n_trades"].item() == 5


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("per_asset", [False, True])
def test_a_holding_that_is_delisted(long, per_asset):
    wide = walk(60, "AB")
    wide.iloc[30:, 0] = np.nan
    table, labeler = as_long(wide) if long else wide, OptimalTradeLabeler(per_asset=per_asset)
    with pytest.warns(UserWarning, match="quotes of 'A' at row 2021-02-12 end while it is held"):
        labeler.replay(table, np.ones_like(labeler.fit_transform(table)))
    with pytest.warns(UserWarning, match="quotes of 'A'"):
        make_trading_scorer()(DummyClassifier().fit(wide, [1] * 60), wide)


@pytest.mark.parametrize("per_asset", [False, True])
def test_a_jump_across_a_break_is_no_split(per_asset):
    wide = walk(300, "AB")
    wide[200:] *= 100
    long = as_long(wide.drop(wide.index[150:200]))
    with pytest.warns(SuspectPricesWarning, match="split"):
        OptimalTradeLabeler(per_asset=per_asset).fit(long)
    assert len(OptimalTradeLabeler(per_asset=per_asset, max_gap="5D").fit(long).holdings_) == 3
