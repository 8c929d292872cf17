import pytest

from skoptlabel.partitioned import pieces


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    """So that a table of a few hundred rows is labelled in several groups."""
    monkeypatch.setattr(pieces, "ROWS_PER_GROUP", 120)
