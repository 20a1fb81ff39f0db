"""Times the work that could grow with a catalogue, on FILE and on ten varied copies of it.

python -m benchmarks.growth records.mrc
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from itertools import product
from pathlib import Path

import click

from benchmarks import driving, queries, report
from benchmarks.compare import in_turns, loaded
from benchmarks.contenders import memory
from benchmarks.driving import milliseconds
from benchmarks.records import prepare
from tests.support.zoom import Connection, Refused

_KINDS = ("SQLite", "Released", "PostgreSQL", "Released-PostgreSQL")
_COPIES, _QUERIES = 10, 500
_FACETS = ",".join(f"@attr 1={name}" for name in "subject author year language format library".split())
_MEDIUM, _LARGE = range(8_000, 12_000), range(500_000, 750_000)  # hits


def _sorted_page(client: Connection, pqf: str) -> float:
    return milliseconds(driving.search_and_fetch, client, f"@or {pqf} @attr 7=1 @attr 1=4 0")


def _sorted_whole(client: Connection, pqf: str) -> float:
    """To the last record, since a large set is sorted only as far as it is read."""

    def sort() -> None:
        found = client.search(f"@or {pqf} @attr 7=1 @attr 1=4 0")
        found.fetch(len(found) - 1, 1)

    return milliseconds(sort)


def _facets(client: Connection, pqf: str) -> float:
    client.set(facets=_FACETS)  # for good: ZOOM takes an empty value for a faulty one
    return milliseconds(client.search, pqf)


@click.command(help=__doc__)
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--only", type=click.Choice(_KINDS), multiple=True, help="By default, SQLite and Released.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for stores, which later runs reuse.")
def main(file: Path, only: tuple[str, ...], keep: Path | None) -> None:
    with ExitStack() as stack:
        folder = keep.resolve() if keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        plain, loads = prepare(file, folder / "records.mrc"), defaultdict(lambda: defaultdict(dict))
        sample, cycle = queries.sample(plain), partial(milliseconds, driving.search_and_fetch)
        servers = loaded(only or ["SQLite", "Released"], plain, _COPIES, False, stack, loads)
        clients = {
            one.name: stack.enter_context(Connection(stack.enter_context(one.serving()))) for one in servers
        }
        subjects = [f"@attr 1=21 {word}" for word in queries.subject_words(sample, 3000)]
        in_turns(cycle, subjects[:200], clients)
        drawn = {
            name: [one.pqf for one in own] for name, own in queries.classes(sample, 3 * _QUERIES).items()
        }
        rows = {name: in_turns(cycle, own[:_QUERIES], clients) for name, own in drawn.items()}
        phrases = [one for one in drawn["Four-word phrase"][_QUERIES:] if re.search(r"\b(of|the)\b", one)]
        rows['Phrase with "of" or "the"'] = in_turns(cycle, phrases, clients)
        large = {name: client for name, client in clients.items() if "×" in name}
        first = next(iter(large.values()))

        def time(name: str, work: Callable[[Connection, str], float], sought: list[str], hits: range) -> None:
            chosen = [pqf for pqf in sought if first.count(pqf) in hits][:25]
            able = {name: one for name, one in large.items() if work is not _facets or "Released" not in name}
            if chosen:
                rows[f"{name} ({len(chosen)} queries)"] = in_turns(work, chosen, able)

        time("First page of about 600,000 hits by title", _sorted_page, drawn["Common word"], _LARGE)
        time("Sort of about 10,000 hits", _sorted_whole, subjects, _MEDIUM)
        for client, pqf in product(clients.values(), driving.COSTLY.values()):
            with suppress(Refused):
                driving.search_and_fetch(client, pqf)
        time("Six facets of about 10,000 hits", _facets, subjects, _MEDIUM)
        used = {"After all of these": {one.name: memory(one.process.pid)[0] for one in servers}}
    click.echo(report.times_table("ms: median (99th percentile)", rows))
    click.echo(report.sizes_table(used))


if __name__ == "__main__":
    main()
