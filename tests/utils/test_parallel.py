import threading

import joblib
import pytest

from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress import report


def test_other_threads_stop_when_a_run_is_abandoned():
    running, abandoned, stopped = threading.Event(), threading.Event(), threading.Event()

    def piece(fails):
        if fails:
            running.wait(60)
            raise ValueError("one piece failed")
        running.set()
        abandoned.wait(60)
        with pytest.raises(InterruptedError):
            report(1, 2)
        stopped.set()

    with pytest.raises(ValueError, match="one piece failed"):
        list(run_all(piece, [(True,), (False,)], n_jobs=2))
    abandoned.set()
    assert stopped.wait(60)


def test_the_configured_number_of_jobs_is_used():
    meeting = threading.Barrier(2)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run_all(meeting.wait, [(60,), (60,)], n_jobs=None)) == [0, 1]
        assert set(run_all(threading.get_ident, [(), ()], n_jobs=1)) == {threading.get_ident()}
