"""Every example runs, from outside the checkout, prints its results and draws a picture."""

import itertools
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests.markets import log_costs, walk

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


def check_feature_script(names):
    edge, none = (names["reports"][name] for name in ("an edge", "no edge"))
    assert edge["alpha"] > 5 * edge["alpha_error"]
    assert abs(none["alpha"]) <= 2 * none["alpha_error"]
    assert none["cost"] < 0.01


def check_compare_labels(names):
    simulated, real = (
        result.summary.eval("alpha / alpha_error") for result in names["results"].values()
    )
    assert (simulated > 5).all()
    assert (real < 2).all()


def check_tuned_classifier(names):
    assert np.isfinite(names["search"].cv_results_["mean_test_score"]).all()
    unsearched = names["reports"]["no search"]
    assert unsearched["alpha"] > 2 * unsearched["alpha_error"]


def check_larger_than_memory(names):
    pd.testing.assert_frame_equal(names["stored"], names["in_pandas"], check_exact=True)
    assert names["n_files"] == 20
    assert names["is_wrong"].any()


def check_nightly(names):
    pd.testing.assert_frame_equal(names["store"], names["at_once"], atol=1e-12)
    assert len(names["store"]) + names["open_rows"][names["nights"][-1]] == len(names["history"])


def check_purged_panel(names):
    table = names["table"]
    for train, test in names["splits"]:
        first, last = table["date"][test].min(), table["settled_at"][test].max()
        assert ((table["settled_at"][train] <= first) | (table["date"][train] >= last)).all()
        assert len(train) > len(table) / 2


def check_swing_features(names):
    close, features = names["close"], names["features"]
    assert set(features["swing"].dropna()) == {0, 1}
    for cut in range(5, len(close), 13):
        other_future = pd.concat([close[:cut], close[cut : cut + 3] * [1.3, 0.7][cut % 2]])
        for prices in (close[:cut], other_future):
            pd.testing.assert_frame_equal(
                names["swing_features"](prices, 0.01)[:cut], features[:cut]
            )


def best_sum(gains, switching):
    """A plain solver. `gains` has a row per step, and a column for each of flat, long and short."""
    best = np.array([0, -np.inf, -np.inf])
    for gain in gains:
        best = (best[:, np.newaxis] + switching).max(axis=0) + gain
    return best.max()


def check_funding(names):
    X = names["X"]
    long = ((1 + X["close"].pct_change()) * (1 - X["funding"]))[1:]
    best = best_sum(np.log(np.column_stack([long**0, long, 2 - long])), log_costs(0.002))
    assert np.log1p(names["solution"].summary()["total_return"].item()) == pytest.approx(best)


def check_below_zero(names):
    sides = np.array([0, 1, -1])
    for seed, allow_short in itertools.product(range(10), (False, True)):
        price = pd.Series(np.random.default_rng(seed).normal(0, 6, 200)).ewm(span=12).mean()
        gains = np.outer(price.diff()[1:], sides) - [0, 0, 0 if allow_short else np.inf]
        best = best_sum(gains, -0.4 * np.abs(np.subtract.outer(sides, sides)))
        held = names["unit_labels"](price, 0.4, allow_short)
        # The constant makes it an approximation, which near ties can tip.
        assert names["profit"](price, held, 0.4).iloc[-1] == pytest.approx(best, rel=1e-3)


def check_meta_labels(names):
    always, chosen = (names["reports"][name] for name in ("always follow", "follow the model"))
    assert abs(always["alpha"]) < 2 * always["alpha_error"]
    assert chosen["alpha"] > 2 * chosen["alpha_error"]
    for seed in range(20):
        close = walk(40, seed=seed)["A"]
        runs = np.random.default_rng(seed).integers(-1, 2, 10)
        signal = pd.Series(runs.repeat(4), close.index)
        gains = np.log1p(np.outer(close.pct_change()[1:], [0, 1, -1]))
        gains[:, 1:][signal.to_numpy()[:-1, np.newaxis] != [1, -1]] = -np.inf
        follow = names["meta_labels"](close, signal, epsilon=0.005)["label"]
        held = signal * follow.reindex(close.index, fill_value=0)
        track = OptimalTradeLabeler(0.005, allow_short=True).replay(close, held)
        earned = np.log1p(track.summary()["total_return"].item())
        assert earned == pytest.approx(best_sum(gains, log_costs(0.005)))


# What an example must have found, given its variables.
CHECKS = {
    "below_zero": check_below_zero,
    "compare_labels": check_compare_labels,
    "funding": check_funding,
    "feature_script": check_feature_script,
    "larger_than_memory": check_larger_than_memory,
    "meta_labels": check_meta_labels,
    "nightly": check_nightly,
    "purged_panel": check_purged_panel,
    "tuned_classifier": check_tuned_classifier,
    "swing_features": check_swing_features,
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.extend(plt.gcf().axes[0].lines))
    names = runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert shown
    assert any(character.isdigit() for character in printed)
    assert "nan" not in printed.lower().split()
    if example.stem in CHECKS:
        CHECKS[example.stem](names)
