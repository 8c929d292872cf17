"""The free memory is known on every system."""

import sys
from types import SimpleNamespace

import psutil
import pytest

from skoptlabel import OptimalTradeLabeler
from skoptlabel.engine import memory
from tests.markets import walk


def test_a_job_beyond_this_machine_is_refused_before_it_starts():
    assert 0 < memory.free_bytes() <= psutil.virtual_memory().total
    with pytest.raises(MemoryError, match=r"needs about 1,6\d\d.\d\d GB of memory; the limit is"):
        OptimalTradeLabeler(0, K=200_000).fit_transform(walk(10**6, "AB", move=0.001, dated=False))


@pytest.mark.parametrize(("platform", "expected"), [("win32", 3000), ("darwin", 8000)])
def test_what_counts_as_free(monkeypatch, platform, expected):
    system = SimpleNamespace(total=8000, available=3000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: system)
    monkeypatch.setattr(sys, "platform", platform)
    assert memory.free_bytes() == expected
