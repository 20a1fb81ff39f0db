"""Showing how a load goes, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from zserver.ingest import Observer
from zserver.ingest.decoding import Rejected


class _Shown(Observer):
    def __init__(self, bar: Progress, label: str, total: int | None) -> None:
        self._bar = bar
        self._task = bar.add_task(label, total=total)

    def waiting(self) -> None:
        self.remark("Waiting for another zserver that is writing to this store")

    def advanced(self, amount: int) -> None:
        self._bar.advance(self._task, amount)

    def set_aside(self, rejected: Rejected) -> None:
        self.remark(f"Set aside {rejected.position}: {rejected.reason}")

    def remark(self, text: str) -> None:
        # A record's text must not steer the terminal.
        self._bar.console.out("".join(char if char.isprintable() else "?" for char in text), highlight=False)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Observer]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        yield _Shown(bar, label, total)
