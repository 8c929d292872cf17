"""Arguments that look right and are not, and counts too large for any memory."""

import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, TrailingReturns, sweep
from skoptlabel.engine import memory
from skoptlabel.sweeping import bytes_of_output
from skoptlabel.task import Task
from tests.markets import as_long, walk

WIDE = walk(60, "ABC")
LONG = as_long(WIDE)


@pytest.mark.parametrize("name", ["epsilon", "beta", "K", "D", "Q"])
@pytest.mark.parametrize("form", [list, tuple, np.array])
def test_several_values_point_to_sweep(name, form):
    with pytest.raises(TypeError, match=rf"sweep\(labeler, X, {{'{name}': values}}\)"):
        OptimalTradeLabeler(**{name: form([1, 2])}).fit(WIDE)


@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame])
def test_replay_warns_where_labels_and_positions_disagree(form):
    X, labeler = LONG.sort_values(["Date", "symbol"]), OptimalTradeLabeler(per_asset=True)
    best = labeler.solve(X).labels["label"]
    with pytest.warns(UserWarning, match=r"labels.to_numpy\(\) .* labels.loc\[X.index\]"):
        labeler.replay(X, form(best.to_numpy()))
    with pytest.warns(UserWarning, match="matched by these numbers"):
        assert labeler.replay(X, best.sort_index()).labels["label"].equals(best)
    for plain in (best, best.to_numpy(), best.sort_index().loc[X.index], best[::-1]):
        assert labeler.replay(X, plain).labels["label"].equals(best)
    assert labeler.replay(X, form(np.ones(len(X), np.int32))).labels["label"].all()


@pytest.mark.parametrize("wait", [2**31, 10**10, sys.maxsize, 10**30])
@pytest.mark.parametrize("cap", [None, 2])
def test_an_endless_wait_is_obeyed(wait, cap):
    X = WIDE.apply(lambda prices: prices * np.exp(0.05 * np.sin(np.arange(60) / 3)))

    def predictions(D):
        labeler = OptimalTradeLabeler(D=D, per_asset=True, max_positions=cap)
        policy = OptimalTradePolicy(make_pipeline(TrailingReturns([1, 2]), Ridge()), labeler)
        return np.asarray(policy.fit(X).predict(X))

    assert predictions(wait).any()
    assert predictions(wait).tolist() == predictions(1000).tolist()


@pytest.mark.parametrize("output", ["holding", "name", "position", "action", "advantage", "target"])
@pytest.mark.parametrize("X", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"allow_short": True},
        {"Q": 2},
        {"fx": {"USD": "C"}, "currencies": {"A": "USD"}},
        {"per_asset": True},
        {"per_asset": True, "allow_short": True},
        {"per_asset": True, "fx": {"USD": "C"}, "currencies": {"A": "USD"}},
    ],
)
def test_the_size_of_a_grid_point_is_known_beforehand(output, X, parameters):
    if output == "advantage":
        parameters = parameters | {"Q": 1}  # as it must be
    task = Task.of(OptimalTradeLabeler(output=output, **parameters).get_params(), X)
    columns = (one.cat.codes if output == "name" else one for _, one in task.output().items())
    assert bytes_of_output(task.settings, task.table) == sum(one.nbytes for one in columns)


def test_a_sweep_is_refused_only_if_its_labels_do_not_fit(monkeypatch):
    X, grid = walk(200_000, dated=False, move=0.001), {"epsilon": np.linspace(0.01, 0.02, 50)}
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**8)
    assert sweep(OptimalTradeLabeler(), X, grid).labels.shape == (200_000, 50)
    with pytest.raises(MemoryError, match=r"50 points of grid need about 0.08 GB.* 0.10 GB"):
        sweep(OptimalTradeLabeler(output="advantage"), X, grid)
