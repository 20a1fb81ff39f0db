"""What one request may spend, and the switch that stops it from another thread."""

import threading
from collections.abc import Callable

from zserver.config import Limits
from zserver.diagnostics import Condition, Diagnostic


class Stopped(Exception):
    """Nobody waits for this work any more."""


class Budget:
    """Long loops call `check` or `spend_*`. Over budget they raise, so no count is ever partial."""

    def __init__(self, limits: Limits) -> None:
        self.stopped = False
        self._records = 0
        self._limits = limits
        self._terms = 0
        self._interrupt: Callable[[], None] | None = None
        self._lock = threading.Lock()

    def check(self) -> None:
        if self.stopped:
            raise Stopped

    def spend_terms(self, count: int) -> None:
        self.check()
        self._terms += count
        if self._terms > self._limits.terms_read:
            raise Diagnostic(
                Condition.RESOURCES_EXHAUSTED,
                f"more than {self._limits.terms_read} index terms to read: give more letters",
            )

    def spend_records(self, count: int) -> None:
        self.check()
        self._records += count
        if self._records > self._limits.records_checked:
            raise Diagnostic(
                Condition.RESOURCES_EXHAUSTED,
                f"more than {self._limits.records_checked} records to check: add a rarer word",
            )

    def on_stop(self, interrupt: Callable[[], None] | None) -> None:
        """Name the way to break off the SQL statement under way, or None once there is none."""
        with self._lock:  # so that a late interrupt never hits the connection's next user
            self._interrupt = interrupt

    def stop(self) -> None:
        """May block: PostgreSQL is told over a connection of its own."""
        self.stopped = True
        with self._lock:
            if self._interrupt:
                self._interrupt()
