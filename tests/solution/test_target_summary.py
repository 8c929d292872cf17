"""A sweep's figures of a target are those of the target's own frames."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skoptlabel import OptimalTradeLabeler, sweep
from tests.markets import as_long, walk

FIGURES = ["look_ahead", "run_length", "share_ahead", "effective_rows"]


def summary_of(X, epsilon=0.01, **market):
    labeler = OptimalTradeLabeler(output="target", **market)
    return sweep(labeler, X, {"epsilon": [epsilon]}).summary


def plain_figures(targets):
    """The last three figures of some frames of `y` and `weight`, each oldest first."""
    learnt = [one.to_numpy()[one.iloc[:, 1] > 0] for one in targets]
    runs = [len(list(run)) for one in learnt for _, run in groupby(one[:, 0])]
    y, weight = np.vstack(learnt).T
    return [np.mean(runs), weight[y == 1].sum() / weight.sum(), weight.sum() ** 2 / sum(weight**2)]


def pairs(target):
    return [target.iloc[:, first : first + 2] for first in range(0, target.shape[1], 2)]


def test_by_hand():
    X = pd.DataFrame({"A": [None, 100, 110, 121, 110, 100, 110]})
    (row,) = summary_of(X, epsilon=0)[FIGURES].to_numpy()
    np.testing.assert_allclose(row, [1, 5 / 3, 3 / 5, 5])  # up, up, down, down, up


def test_the_look_ahead_is_how_many_more_rows_the_advantage_needs():
    X, labeler = walk(80, dated=False), OptimalTradeLabeler(0.01, output="advantage")

    def is_final(row, last):
        futures = (
            pd.concat([X[: last + 1], X[last : last + 1] * f], ignore_index=True)
            for f in (0.8, 1.2)
        )
        low, high = (labeler.fit_transform(future)["A"][row] for future in futures)
        return abs(low - high) < 1e-12

    waits, last = [], 0
    for row in range(len(X)):
        last = next((t for t in range(max(last, row), len(X)) if is_final(row, t)), None)
        if last is None:
            break
        waits.append(last - row)
    assert summary_of(X)["look_ahead"].item() == np.median(waits) > 2


@pytest.mark.seeds(40)
def test_random_markets(seed):
    rng = np.random.default_rng(seed)
    assets = list("ABC"[: rng.choice([1, 3])])
    wide = walk(150, assets, seed).mask(rng.random((150, len(assets))) < rng.choice([0, 0.05]))
    wide.iloc[: rng.choice([0, 40]), 0] = np.nan
    wide = wide.dropna(how="all")
    market = {
        "allow_short": bool(rng.random() < 0.4),
        "delay": int(rng.integers(2)),
        "carry": rng.choice([0, 0.0002]),
        "max_gap": [None, None, "2D"][rng.integers(3)],
        "output": "target",
    }
    kind = ["portfolio", "per asset", "long"][seed % 3]
    apart = OptimalTradeLabeler(0.004, per_asset=True, **market)
    X = as_long(wide).sample(frac=1, random_state=0) if kind == "long" else wide[::-1]
    labeler = clone(apart).set_params(per_asset=kind != "portfolio")
    result = sweep(labeler, X, {"epsilon": [0.001, 0.004]})
    found, target = result.summary.query("epsilon == 0.004"), result.labels[0.004]
    pd.testing.assert_frame_equal(target, labeler.fit_transform(X), check_column_type=False)

    def of_asset(frame, asset):
        if kind != "long":
            return (frame.filter(like=asset) if len(assets) > 1 else frame).sort_index()
        return frame.set_index(X["Date"])[(X["symbol"] == asset).to_numpy()].sort_index()

    solution = apart.solve(X)
    for row, group in enumerate([assets] if kind == "portfolio" else [[a] for a in assets]):
        targets = [pair for asset in group for pair in pairs(of_asset(target, asset))]
        np.testing.assert_allclose(found[FIGURES[1:]].iloc[row], plain_figures(targets))
        waits = []
        for asset in group:
            times = of_asset(solution.advantage_settled_at, asset)
            times = times[pairs(of_asset(target, asset))[0].iloc[:, 1] > 0]
            for _, final in times.items():
                final = final.dropna()
                waits += list(wide.index.get_indexer(final) - wide.index.get_indexer(final.index))
        assert found["look_ahead"].iloc[row] == np.median(waits)


@pytest.mark.parametrize(
    "market",
    [
        {"per_asset": True, "K": 10},
        {"Q": 2, "D": 3, "max_gap": "2D"},
        {"per_asset": True, "max_positions": 1, "allow_short": True},
        {"fx": {"USD": "C"}, "currencies": {"A": "USD"}},
    ],
)
def test_an_unknown_look_ahead_is_missing(market):
    X = walk(100, "ABC")
    found = summary_of(X, **market)
    assert found["look_ahead"].isna().all()
    targets = pairs(OptimalTradeLabeler(0.01, output="target", **market).fit_transform(X))
    expected = plain_figures(targets[:1] if "K" in market else targets)
    np.testing.assert_allclose(found[FIGURES[1:]].iloc[0], expected)


def test_a_look_ahead_beyond_most_of_the_table_is_missing():
    X = walk(100, move=0.001)
    X.iloc[:20] *= 0.8  # only the rows before this jump become final
    assert summary_of(X, epsilon=0.05)["look_ahead"].isna().all()


def test_an_asset_with_nothing_to_learn():
    found = summary_of(walk(50, "AB").assign(B=np.nan), per_asset=True)[FIGURES]
    np.testing.assert_array_equal(found.iloc[1], [np.nan, np.nan, np.nan, 0])


def test_the_other_columns_stay_and_labels_get_none():
    X = walk(100)
    labels = sweep(OptimalTradeLabeler(), X, {"epsilon": [0.01]})
    targets = sweep(OptimalTradeLabeler(output="target"), X, {"epsilon": [0.01]})
    pd.testing.assert_frame_equal(targets.summary.drop(columns=FIGURES), labels.summary)
    assert "look_ahead" in repr(targets)
    assert "n_trades" not in repr(targets)
    both = sweep(OptimalTradeLabeler(), X, {"output": ["holding", "target"]})
    assert both.summary["run_length"].isna().tolist() == [True, False]
    assert "n_trades" in repr(both)
