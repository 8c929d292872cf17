"""What a type checker makes of a user's program."""

import re
import subprocess
import sys
from pathlib import Path

PROGRAM = """
import numpy as np
import pandas as pd
from skoptlabel import OptimalTradeLabeler, TrailingReturns
from skoptlabel import OptimalTradeLabeller

frame = pd.DataFrame({"A": [1.0, 2.0]})
OptimalTradeLabeler().fit_transform(frame).loc[0]
TrailingReturns().fit(frame).transform(frame).loc[0]
OptimalTradeLabeler().fit_transform(np.ones((2, 1))).loc[0]
"""


def test_mypy_finds_the_mistakes_and_nothing_else():
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--config-file=",
        "--cache-dir=.mypy_cache/user",  # with other options, it would void the project's cache
        "--ignore-missing-imports",
        "-c",
        PROGRAM,
    ]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    errors = re.findall(r"<string>:(\d+): error", done.stdout)
    assert errors == ["5", "10"], done.stdout + done.stderr
