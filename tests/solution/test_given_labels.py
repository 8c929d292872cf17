"""Labels that are given to a replay."""

import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests.markets import walk

X = walk(80, ["USD", "JPY", "GBP"])


@pytest.mark.parametrize("per_asset", [False, True])
def test_positions_are_matched_by_name(per_asset):
    labeler = OptimalTradeLabeler(per_asset=per_asset, allow_short=True)
    solution = labeler.solve(X)
    given = [solution.positions, solution.labels]
    given += [solution.positions.add_suffix("_signal")] if per_asset else []
    for frame in given:
        pd.testing.assert_frame_equal(
            labeler.replay(X, frame.iloc[:, ::-1]).wealth, solution.wealth
        )


def test_names_that_do_not_fit():
    labeler = OptimalTradeLabeler(per_asset=True)
    positions = labeler.solve(X).positions
    with pytest.raises(ValueError, match="X has the assets 'USD', 'JPY', 'GBP'"):
        labeler.replay(X, positions.set_axis(["JPY", "USD", "CHF"], axis=1))
    with pytest.warns(UserWarning, match="by position"):
        labeler.replay(X, positions.set_axis(["a", "b", "c"], axis=1))
    two = OptimalTradeLabeler(Q=3)
    with pytest.raises(ValueError, match="a column per holding"):
        two.replay(X, two.solve(X).positions)


def test_actions_do_not_pass_in_silence():
    actions = OptimalTradeLabeler().solve(X[["USD"]]).actions
    with pytest.raises(ValueError, match="not actions"):
        OptimalTradeLabeler().replay(X[["USD"]], actions)
    with pytest.warns(UserWarning, match="looks like actions"):
        OptimalTradeLabeler(allow_short=True).replay(X[["USD"]], actions.to_numpy())
    one_purchase = OptimalTradeLabeler(K=1, output="action").fit_transform(X[["USD"]])
    with pytest.warns(UserWarning, match="looks like actions"):
        OptimalTradeLabeler().replay(X[["USD"]], one_purchase)
