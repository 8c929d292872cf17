"""Every example runs, from outside the checkout, prints its results and draws a picture."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.extend(plt.gcf().axes[0].lines))
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert shown
    assert any(character.isdigit() for character in printed)
    assert "nan" not in printed.lower().split()
