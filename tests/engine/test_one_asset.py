"""The lean loop for a plain market gives what the general one gives."""

import numpy as np
import pytest

from skoptlabel import OptimalTradeLabeler
from skoptlabel.engine.passes.one_asset import OneAsset
from tests.markets import walk


@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
@pytest.mark.parametrize("D", [2, 7])
@pytest.mark.parametrize("K", [None, 9])
@pytest.mark.parametrize("allow_short", [False, True])
def test_the_lean_loop_equals_the_general_one(monkeypatch, allow_short, K, D):
    X = walk(500, seed=D)
    X.iloc[300:] *= 2.3  # which wipes a short out
    labeler = OptimalTradeLabeler(K=K, D=D, carry=1e-4, allow_short=allow_short, output="advantage")
    lean, of = labeler.fit_transform(X), OneAsset.of

    def general(*arguments):
        passes = of(*arguments)
        assert passes.rows.is_uniform
        return passes._replace(rows=passes.rows._replace(is_uniform=False))

    monkeypatch.setattr(OneAsset, "of", general)
    np.testing.assert_array_equal(labeler.fit_transform(X), lean)
