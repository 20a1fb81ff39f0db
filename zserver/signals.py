"""Signal handling for commands. This is imported before anything slow, so its own imports stay few.

SIGINT, SIGTERM and SIGHUP each raise KeyboardInterrupt once, so that a command rolls back and tidies up.
Process 1 needs these handlers, as it is sent no signal that it does not catch: see pid_namespaces(7).
"""

import atexit
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SECONDS_TO_STOP = 8  # Docker waits for 10

_received: int | None = None
_may_raise = True


def received() -> int | None:
    """The signal that interrupted the command."""
    return _received


def install() -> None:
    """Install the handlers. The signals stay blocked until the command is ready and calls `unblock`."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)
    import threading

    for number in STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    sys.unraisablehook = _unraisable
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)  # a server's loop takes it over while it runs
    threading.Thread(target=partial(_watch, reading, threading.get_ident()), daemon=True).start()
    # Registered first, it runs last: after multiprocessing has tidied up.
    atexit.register(_at_exit)


def unblock(*numbers: int) -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)


@contextmanager
def blocked() -> Iterator[None]:
    """Block the signals, so that a child process inherits that and Ctrl-C cannot break its imports."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def finish(has_succeeded: bool) -> None:
    """Note that the command is over. For one that runs until stopped, SIGTERM is a normal exit."""
    global _received, _may_raise
    _may_raise = False
    if _received:
        sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115 - what was cut short complains as it is freed
    if has_succeeded and _received != signal.SIGHUP:
        _received = None


def _interrupt(number: int, _frame: object) -> None:
    global _received, _may_raise
    if _may_raise:  # a second one would break off the tidying up
        _received, _may_raise = number, False
        raise KeyboardInterrupt


def _unraisable(event: "sys.UnraisableHookArgs") -> None:
    """Allow another KeyboardInterrupt if Python dropped one in a finalizer or a weakref callback."""
    global _may_raise
    if isinstance(event.exc_value, KeyboardInterrupt):
        _may_raise = True
    elif not _received:
        sys.__unraisablehook__(event)


def _watch(wakeups: int, main_thread: int) -> None:
    """Repeats a signal in case it was dropped, and ends a command that is stuck, as in a database driver."""
    while (number := os.read(wakeups, 1)[0]) not in STOPPING:
        pass
    deadline = time.monotonic() + _SECONDS_TO_STOP
    while time.monotonic() < deadline:
        time.sleep(0.1)
        if _may_raise:
            signal.pthread_kill(main_thread, number)
    os._exit(1 if number == signal.SIGINT else 128 + number)


def _at_exit() -> None:
    """Re-raise the signal for the parent to see. Process 1 cannot die of it, so exits with 128 + number."""
    if _received and _received != signal.SIGINT:
        signal.signal(_received, signal.SIG_DFL)
        unblock(_received)
        signal.raise_signal(_received)
        os._exit(128 + _received)
