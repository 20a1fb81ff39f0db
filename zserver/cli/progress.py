"""Prints a load's progress on standard error, and its final report."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click
from rich.console import Console
from rich.progress import Progress

from zserver.cli import streams
from zserver.cli.options import SET_ASIDE, printable
from zserver.ingest.raw import DataKind, Raw
from zserver.ingest.report import Counts, LoadReport, Observer
from zserver.ingest.sources.rejects import Rejects
from zserver.wording import counted

_MOST_PRINTED = 50
_RECORDS_TO_A_LINE = 25_000


class _ProgressObserver(Observer):
    def __init__(self, bar: Progress, label: str, total: int | None, rejects: Rejects | None) -> None:
        self._bar = bar
        self._task = bar.add_task(label, total=total)
        self._rejects = rejects
        self._set_aside = self._total = self._done = 0

    def waiting(self) -> None:
        self._say("Waiting for another zserver that is writing to this store")

    def began(self, step: str, records: int) -> None:
        self._say(f"{step}: {counted(records, 'record')}")
        self._bar.reset(self._task, total=records)
        self._total, self._done = records, 0

    def advanced(self, amount: int) -> None:
        self._bar.advance(self._task, amount)
        before, self._done = self._done, self._done + amount
        # A migration keeps servers from starting, so log its progress when there is no terminal for a bar.
        is_line_due = before // _RECORDS_TO_A_LINE < self._done // _RECORDS_TO_A_LINE
        if self._total and self._bar.disable and is_line_due:
            self._say(f"{self._done:,} of {self._total:,}")

    def warn(self, text: str) -> None:
        self._say(f"Warning: {text}")

    def set_aside(self, raw: Raw, reason: str) -> None:
        self._set_aside += 1
        if self._set_aside <= _MOST_PRINTED or not self._rejects:
            self._say(f"Set aside {raw.position}: {reason}")
        if self._rejects:
            self._rejects.add(f"{raw.position}: {reason}", raw.data)

    def _say(self, text: str) -> None:
        self._bar.console.out(printable(text), highlight=False)


@contextmanager
def progress(label: str, total: int | None, rejects: Rejects | None = None) -> Iterator[Observer]:
    console = Console(file=streams.unfiltered(sys.stderr))
    bar = Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=sys.stdout.isatty()
    )
    try:
        with bar, streams.filtered():  # again, since a bar puts streams of its own in place
            yield _ProgressObserver(bar, label, total, rejects)
    finally:
        if rejects:
            rejects.close()


def print_report(report: LoadReport, rejects: Rejects | None) -> int:
    """Print the report, and return the exit status."""
    for remark, (count, examples) in report.remarks.items():
        listed = "; ".join(examples) + "; ..." * (count > len(examples))
        click.echo(printable(f"Note, for {counted(count, 'record')}: {remark} [{listed}]"), err=True)
    if report.set_aside and rejects:
        advice = f"What was set aside is in {rejects.path}, with the reasons. Mended, it can be loaded."
        click.echo(advice, err=True)
    kinds = [kind for kind in list(DataKind)[1:] if kind in report.counts]
    lines = [f"{kind.value}: {_counts(report.counts[kind])}" for kind in kinds]
    if DataKind.RECORDS in report.counts or not lines:
        lines.append(_counts(report.counts[DataKind.RECORDS]))
    click.echo("\n".join(lines) + f", {report.set_aside:,} set aside")
    sys.stdout.flush()
    for failure in report.failures:
        click.echo(printable(f"Error: {failure}"), err=True)
    return 1 if report.failures else SET_ASIDE if report.set_aside else 0


def _counts(counts: Counts) -> str:
    unchanged = f" ({counts.unchanged:,} unchanged)" if counts.unchanged else ""
    deleted = f", {counts.deleted:,} deleted" if counts.deleted else ""
    return f"{counts.added:,} added, {counts.replaced:,} replaced{unchanged}{deleted}"
