import numpy as np
import pandas as pd
import pytest
from sklearn.utils import estimator_checks

from skoptlabel import TrailingReturns
from tests.markets import walk
from tests.test_labeler import ROWS_DEPEND_ON_EACH_OTHER


@pytest.mark.filterwarnings(
    "ignore:A price of 0", "ignore::skoptlabel.SuspectPricesWarning", "ignore:X has .* but a window"
)
@estimator_checks.parametrize_with_checks(
    [TrailingReturns()], expected_failed_checks=lambda _: ROWS_DEPEND_ON_EACH_OTHER
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_full_windows_equal_pct_change():
    X = walk(40, "AB")
    features = TrailingReturns((1, 7)).fit_transform(X)
    assert list(features) == ["A_return_1", "A_return_7", "B_return_1", "B_return_7"]
    np.testing.assert_allclose(features["B_return_7"][7:], X["B"].pct_change(7)[7:])


def test_starts_and_gaps_give_numbers():
    X = pd.DataFrame({"A": [np.nan, np.nan, 10, 20, np.nan, 40], "never": np.nan})
    features = TrailingReturns([2]).fit_transform(X)
    assert features.to_dict("list") == {"A_return_2": [0, 0, 0, 1, 1, 1], "never_return_2": [0] * 6}


@pytest.mark.seeds(10)
def test_later_prices_change_no_feature(seed):
    rng = np.random.default_rng(seed)
    X, other = (walk(40, "AB", seed + n).mask(rng.random((40, 2)) < 0.4) for n in (0, 99))
    expected = TrailingReturns().fit_transform(X)
    for t in range(3, 40, 3):
        changed = TrailingReturns().fit_transform(pd.concat([X[:t], other[t:]]))
        pd.testing.assert_frame_equal(changed[:t], expected[:t], check_freq=False)
        assert not changed[t:].equals(expected[t:]) or t > 35


@pytest.mark.parametrize("windows", [(), (0,), (-1,), (1, 1), (1.5,), "5"])
def test_bad_windows(windows):
    with pytest.raises((ValueError, TypeError), match="windows"):
        TrailingReturns(windows).fit(walk(5))
