"""A load's worker processes, when they fail."""

import multiprocessing
import os
import signal
import sys
import threading

import pytest

from zserver.errors import Failure
from zserver.ingest.process_pool import ProcessPool

KILLED = "a worker process was killed, perhaps for lack of memory"


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def dying_at_work(batch):
    if batch == 1:
        die()


def dying_in_mid_reply(batch):
    """A long reply takes more than one write."""
    if batch == 1:
        sys.setprofile(lambda _frame, event, called: event == "c_return" and called is os.write and die())
    return bytes(1_000_000)


@pytest.mark.parametrize("work", [dying_at_work, dying_in_mid_reply])
def test_a_killed_worker_is_reported_and_the_others_end(work):
    before = multiprocessing.active_children()
    with pytest.raises(Failure, match=KILLED), ProcessPool(2) as pool:
        list(pool.map(work, range(20)))
    assert multiprocessing.active_children() == before


def test_a_worker_that_is_killed_while_it_waits():
    before = set(multiprocessing.active_children())
    with ProcessPool(2) as pool:
        assert list(pool.map(abs, [-1, -2, -3])) == [(-1, 1), (-2, 2), (-3, 3)]
        worker, _ = set(multiprocessing.active_children()) - before
        worker.kill()
        worker.join()
        with pytest.raises(Failure, match=KILLED):
            list(pool.map(len, [bytes(1_000_000)] * 5))


def test_a_limit_on_threads_is_reported(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(Failure, match="new thread; ZSERVER_LOAD_WORKERS=1"), ProcessPool(2) as pool:
        list(pool.map(abs, range(5)))


def refusing(batch):
    raise OSError(f"no batch {batch}")


def test_an_error_in_a_worker_is_raised_with_its_traceback():
    with pytest.raises(OSError, match="no batch 0") as raised, ProcessPool(2) as pool:
        list(pool.map(refusing, range(5)))
    assert "in refusing" in raised.value.__notes__[0]
