"""The paper's tables, and an independent solver's figures on real prices."""

import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests.markets import global_market, paper_prices

FIGURES = "total_return n_trades min_gap gain_mean gain_min gain_max hold_mean hold_min hold_max"
DIGITS = {"total": 6, "gain": 4, "hold": 2, "n": 0, "min": 0}


def constraints(row):
    cap = None if pd.isna(row["K"]) else row["K"]
    return {"epsilon": row["epsilon"], "beta": row["beta"], "K": cap, "D": row["D"]}


@pytest.mark.parametrize("case", range(14))
def test_examples_1_and_3(real_data, case):
    row = pd.read_csv(real_data / "paper/expected.csv").iloc[case]
    X, asset = paper_prices(real_data, row["file"]), row["asset"]
    X[asset] *= 100 / X[asset].iloc[0]
    labeler = OptimalTradeLabeler(**constraints(row), whole_shares=True, price_columns=[asset])
    if "EURUSD" in X:
        labeler.set_params(base_currency="EUR", fx={"USD": "EURUSD"}, currencies={asset: "USD"})
    summary = labeler.solve(X).summary().iloc[0]
    for figure in FIGURES.split():
        half_a_digit = 0.5001 * 10.0 ** -DIGITS[figure.split("_")[0]]
        assert summary[figure] == pytest.approx(row[figure], abs=half_a_digit), figure
    assert summary["n_trades"] == row["paper_trades"]


@pytest.mark.parametrize("case", range(12))
def test_global_market(real_data, case):
    row = pd.read_csv(real_data / "paper/global_expected.csv").iloc[case]
    X, market = global_market(real_data)
    labeler = OptimalTradeLabeler(**constraints(row), synchronous=row["synchronous"], **market)
    expected = row[["return_0", "return_1", "return_2"]].tolist()
    returns = labeler.solve(X).summary()["total_return"].tolist()
    assert returns == pytest.approx(expected, abs=0.5001e-8)
