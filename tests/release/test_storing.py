"""What is stored from now on."""

import pickle

import numpy as np
import pytest
import skops.io

from skoptlabel import OptimalTradeLabeler, TrailingReturns
from tests.learning.models import on_returns, policy_on_returns
from tests.release.program_1 import TABLES


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "make", [OptimalTradeLabeler, TrailingReturns, on_returns, policy_on_returns]
)
def test_a_fitted_estimator_keeps_plain_values(make, table):
    X = TABLES[table]
    fitted = make().fit(X)
    data = skops.io.dumps(fitted)
    types = skops.io.get_untrusted_types(data=data)
    ours = {
        name.removeprefix("skoptlabel.")
        for name in types
        if not name.startswith(("numpy", "sklearn"))
    }
    assert ours <= {"OptimalTradeLabeler", "TrailingReturns", type(fitted).__name__}
    method = "predict" if hasattr(fitted, "predict") else "transform"
    loaded = skops.io.loads(data, trusted=types)
    np.testing.assert_array_equal(getattr(loaded, method)(X), getattr(fitted, method)(X))


def test_a_solution_stores_none_of_its_views():
    solution = OptimalTradeLabeler().solve(TABLES["wide"])
    size = len(pickle.dumps(solution))
    _ = solution.wealth, solution.regret
    assert len(pickle.dumps(solution)) == size
