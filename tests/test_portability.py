"""The package leaves no integer type and no text encoding to the system, and needs no checkout."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skoptlabel
from skoptlabel import OptimalTradeLabeler

PACKAGE = Path(skoptlabel.__file__).parent


def leaves_it_to_the_system(call):
    """Whether a call gives 32-bit integers on Windows with NumPy 1, or uses its code page."""
    function = ast.unparse(call.func)
    method = function.rpartition(".")[2]
    values = [ast.unparse(value) for value in [*call.args, *(k.value for k in call.keywords)]]
    if function == "np.arange":
        return not any(keyword.arg == "dtype" for keyword in call.keywords)
    if function == "np.full" and len(values) == 2:  # it takes the type of its value
        value = values[1].lstrip("-")
        return value.isdigit() or value.isupper()
    if function == "np.array" and len(values) == 1:
        return bool(re.fullmatch(r"\[[-\d, ]+\]", values[0]))
    if function.startswith("np.") or method in ("astype", "to_numpy", "view"):
        return bool({"int", "'int'", "np.int_"} & set(values))
    if method in ("read_text", "write_text"):
        return "'utf-8'" not in values
    return False


@pytest.mark.parametrize(
    ("doubtful", "stated"),
    [
        ("np.arange(n)", "np.arange(n, dtype=np.int32)"),
        ("np.full(n, -1)", "np.full(n, -1, np.int64)"),
        ("np.full(n, UNSETTLED)", "np.full(n, np.nan)"),
        ("np.array([0, -1])", "np.array([0.0, -1])"),
        ("np.zeros(n, dtype=int)", "np.zeros(n, np.int64)"),
        ("rows.astype(int)", "rows.astype(np.int64)"),
        ("path.read_text()", "path.read_text('utf-8')"),
    ],
)
def test_the_check_tells_them_apart(doubtful, stated):
    calls = [ast.parse(code, mode="eval").body for code in (doubtful, stated)]
    assert [leaves_it_to_the_system(call) for call in calls] == [True, False]


def test_the_source_states_its_types_and_points_to_no_file_of_the_checkout():
    found = []
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_call, is_constant = isinstance(node, ast.Call), isinstance(node, ast.Constant)
            if (is_call and leaves_it_to_the_system(node)) or (
                is_constant and any(folder in str(node.value) for folder in ("docs/", "examples/"))
            ):
                found.append(f"{path.name}:{node.lineno}: {ast.unparse(node)}")
    assert not found


def test_a_wait_where_symbols_times_rows_pass_32_bits():
    """Each symbol has four ticks in a row. It buys at the first, and the wait forbids the sale."""
    n_symbols = 2**15
    X = pd.DataFrame(
        {
            "time": pd.date_range("2024", periods=4 * n_symbols, freq="s"),
            "symbol": np.repeat([f"S{number:05}" for number in range(n_symbols)], 4),
            "close": np.tile([100.0, 103.0, 102.0, 102.0], n_symbols),
        }
    )
    keys = {"time_column": "time", "symbol_column": "symbol", "price_columns": "close"}
    for wait, expected in ((1, [1, 0, 0, 0]), (2, [1, 1, 1, 1])):
        labels = OptimalTradeLabeler(per_asset=True, D=wait, **keys).fit_transform(X)["label"]
        assert (labels.to_numpy().reshape(-1, 4) == expected).all()


@pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning])
def test_a_deprecation_that_is_blamed_on_the_package_fails_the_tests(category):
    with pytest.raises(category):
        warnings.warn_explicit("soon an error", category, "task.py", 1, module="skoptlabel.task")
