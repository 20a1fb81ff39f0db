"""python -m benchmarks.compare FILE: Zebra and zserver, on the same records and through the same client."""

import json
import os
import random
import re
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from copy import copy
from functools import partial
from itertools import cycle, islice, product
from pathlib import Path
from typing import Any

import click

from benchmarks import driving, floor, items, queries, report
from benchmarks.contenders import Zserver, memory, timed, warm
from benchmarks.driving import milliseconds, spread
from benchmarks.grow import grow
from benchmarks.queries import Query
from benchmarks.records import prepare
from tests.support.postgresql import Cluster
from tests.support.releases import RELEASES, Release
from tests.support.zebra import Zebra
from tests.support.zoom import Connection, Refused
from zserver.config import load_settings
from zserver.ingest.loader import Loader, LoadOptions
from zserver.marc.formats import iso2709
from zserver.marc.record import Record
from zserver.store import Store

_NAMES = ("Zebra", "SQLite", "PostgreSQL", "Released")
_CROWDS = ((1, 1), (8, 1), (64, 1), (64, 2))  # clients, and our workers
_ROUNDS = 4  # of a crowd
_CHANGES = 20
_TURN = 25  # queries, before the next server has the same


def in_turns(
    work: Callable[[Connection, str], float], sought: list[str], clients: dict[str, Connection]
) -> dict[str, tuple[float, float]]:
    """The order varies, since a server gains from following one that has just read the same data."""
    times, chance = {name: list[float]() for name in clients}, random.Random(210)
    for start in range(0, len(sought), _TURN):
        for name in chance.sample(list(clients), len(clients)):
            times[name] += [work(clients[name], pqf) for pqf in sought[start : start + _TURN]]
    return {name: spread(own) for name, own in times.items()}


class Race:
    """`figures` is by section, then measure, then server."""

    def __init__(
        self, contenders: list[Any], stack: ExitStack, figures: report.Figures, warming: list[Query]
    ) -> None:
        self.figures = figures
        self._contenders = contenders
        self._warming = warming
        self._ours = [one for one in contenders if isinstance(one, Zserver)]
        self._connect = {
            one.name: partial(Connection, stack.enter_context(one.serving()), elementSetName=one.elements)
            for one in contenders
        }
        self._clients = {name: stack.enter_context(connect()) for name, connect in self._connect.items()}
        self._floor = {floor.NAME: stack.enter_context(Connection(stack.enter_context(floor.serving())))}
        for client in (self._clients | self._floor).values():
            for query in warming:
                driving.search_and_fetch(client, query.pqf)

    def cycles(self, name: str, drawn: list[Query]) -> None:
        work = partial(milliseconds, driving.search_and_fetch)
        self.figures["cycles"][name] = in_turns(work, [one.pqf for one in drawn], self._clients | self._floor)
        self.figures["wrong"][name] = {
            server: sum(not driving.is_right(client, one) for one in drawn)
            for server, client in self._clients.items()
        }
        self.figures["queries"][name] = dict.fromkeys(self._clients, len(drawn))

    def phrases(self, drawn: list[Query]) -> None:
        work = partial(milliseconds, driving.search_and_fetch)
        times = in_turns(work, [one.pqf for one in drawn], self._clients)
        self.figures["services"]['Phrase with "of" or "the"'] = times

    def crowd(self, clients: int, workers: int, mixed: list[Query]) -> None:
        """The servers take turns here too, since the machine's speed drifts."""
        with ExitStack() as stack:
            crowds = {}
            for one in self._contenders:
                connect = self._connect[one.name]
                if workers > 1 and one in self._ours:
                    target = stack.enter_context(copy(one).serving("--workers", str(workers)))
                    connect = partial(Connection, target, elementSetName=one.elements)
                crowds[one.name] = [stack.enter_context(connect()) for _ in range(clients)]
                driving.at_once(crowds[one.name], self._warming * workers)
            turns: dict[str, list[tuple[int, float]]] = {name: [] for name in crowds}
            for at in range(_ROUNDS):
                for name in random.Random(at).sample(list(crowds), len(crowds)):
                    turns[name].append(driving.at_once(crowds[name], mixed[at::_ROUNDS]))
        self.figures["throughput"][report.crowd_name(clients, workers)] = {
            name: sum(cycles for cycles, _ in own) / sum(seconds for _, seconds in own)
            for name, own in turns.items()
        }

    def services(self, drawn: list[Query]) -> None:
        def present(syntax: str, client: Connection, pqf: str) -> float:
            found = client.search(pqf)
            found.set(preferredRecordSyntax=syntax, elementSetName="F")
            return milliseconds(found.fetch, 0, min(len(found), driving.PAGE))

        def sort(client: Connection, pqf: str) -> float:
            found = client.search(pqf)
            page = min(len(found), driving.PAGE)
            return milliseconds(found.sort, "1=4 <") + milliseconds(found.fetch, 0, page)

        ours = {one.name: self._clients[one.name] for one in self._ours}
        sought = [one.pqf for one in drawn]
        self.figures["services"] |= {
            "Scan": in_turns(lambda client, pqf: milliseconds(client.scan, pqf), sought, self._clients),
            "Sort": in_turns(sort, sought, ours),
            "MARCXML": in_turns(partial(present, "xml"), sought, self._clients),
            "OPAC": in_turns(partial(present, "opac"), sought, ours),
            "SUTRS": in_turns(partial(present, "sutrs"), sought, ours),
            "UNIMARC": in_turns(partial(present, "unimarc"), sought, ours),
        }

    def costly(self) -> None:
        for name, pqf in driving.COSTLY.items():
            for server, client in self._clients.items():
                start = time.perf_counter()
                try:
                    found = client.search(pqf)
                    found.fetch(0, min(len(found), driving.PAGE))
                    outcome = f"{len(found):,} hits"
                except Refused as refused:
                    outcome = f"diagnostic {refused.code}"
                self.figures["costly"][name][server] = ((time.perf_counter() - start) * 1000, outcome)

    def neighbours(self, ids: list[Query]) -> None:
        for one in self._ours:
            client = self._clients[one.name]
            total = sum(row[one.name][0] for row in self.figures["costly"].values()) / 1000
            for name, neighbour in (
                ("alone", ExitStack()),
                ("beside", driving.costly_neighbour(self._connect[one.name])),
            ):
                with neighbour:
                    times = []
                    for query in ids[name == "beside" :: 2]:
                        time.sleep(2 * total / len(ids))  # spread over a whole round of them
                        times.append(milliseconds(driving.search_and_fetch, client, query.pqf))
                self.figures["neighbours"][name][one.name] = spread(times)
            self.figures["memory"]["serving"][one.name] = memory(one.process.pid)[0]

    def freshness(self, records: list[Record]) -> None:
        """From the start of a write, in a process that is running already, to the search that finds it."""
        for one in (one for one in self._ours if not one.is_released):
            file, times = one.library.folder / "changed.mrc", []
            with Store(one.library.location) as store:
                loader = Loader(store, load_settings(one.library.config), "Default")
                for record in islice(cycle(records), _CHANGES + 1):
                    word = f"fresh{time.time_ns()}"
                    heading = ("650", f" 0\x1fa{word}\x1fzUnited States\x1fxHistory.")
                    file.write_bytes(iso2709.write(Record(record.leader, [*record.fields, heading])))
                    start = time.perf_counter()
                    loader.load([str(file)], LoadOptions())
                    assert self._clients[one.name].count(word) == 1
                    times.append((time.perf_counter() - start) * 1000)
            self.figures["services"].setdefault("A change", {})[one.name] = (
                statistics.median(times),
                max(times[1:]),
            )


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--only", type=click.Choice(_NAMES), multiple=True, help="Leave the other servers out.")
@click.option("--bare", is_flag=True, help="Give the records no items.")
@click.option("--count", default=500, show_default=True, help="Queries of each class.")
@click.option("--copies", default=1, help="Race each server against itself on so many copies of FILE.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for stores, which later runs reuse.")
@click.option("--save", type=click.Path(path_type=Path), help="Keep the figures, as JSON.")
@click.option("--chart", type=click.Path(path_type=Path), help="Draw the medians, as SVG.")
def main(
    file: Path,
    only: tuple[str, ...],
    bare: bool,
    count: int,
    copies: int,
    keep: Path | None,
    save: Path | None,
    chart: Path | None,
) -> None:
    """FILE is any file of MARC records. Stores go in a temporary folder: see TMPDIR."""
    figures: report.Figures = defaultdict(lambda: defaultdict(dict))
    with ExitStack() as stack:
        folder = keep.resolve() if keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        plain = prepare(file, folder / "records.mrc")
        contenders = loaded(only or _NAMES, plain, copies, bare, stack, figures)
        run(partial(Race, contenders, stack, figures), plain, count)
    click.echo(report.tables(figures))
    if save:
        save.write_text(json.dumps(figures, indent=1))
    if chart:
        report.draw(figures, chart)


def loaded(
    kinds: Sequence[str], plain: Path, copies: int, bare: bool, stack: ExitStack, figures: report.Figures
) -> list[Any]:
    """Each kind of server, loaded with the file and, if there are several, with its copies."""
    folder, files, contenders = plain.parent, {"": plain}, []
    if copies > 1:
        grown = folder / f"records-{copies}.mrc"
        files[f" ×{copies}"] = grown if grown.exists() else grow(plain, copies, grown)
    for kind, (size, records) in product(kinds, files.items()):
        click.echo(f"Loading {kind}{size}", err=True)
        own = folder / f"{kind}-{records.stem}{'-bare' * bare}"
        contenders.append(one := contender(kind, own, stack))
        one.name += size
        # PostgreSQL's cluster ends with the run.
        if not (kept := own / "load.json").exists() or "PostgreSQL" in kind:
            kept.write_text(json.dumps(load(one, records, own, with_items=kind != "Zebra" and not bare)))
        for section, measure, value in json.loads(kept.read_text()):
            figures[section][measure][one.name] = value
    os.sync()
    for one in contenders:
        warm(one.folder)
    return contenders


def load(one: Zebra | Zserver, records: Path, folder: Path, with_items: bool) -> list[tuple[str, str, float]]:
    """Gives each figure with its section and measure."""
    os.sync()
    seconds, peak = timed(one.loading(records), folder)
    figures = [("load", "seconds", seconds), ("memory", "load", peak), ("load", "size", one.size())]
    if with_items:
        if not (table := records.with_suffix(".csv")).exists():
            items.table(records, table)
        figures += [("items", "seconds", timed(one.loading(table), folder)[0]), ("items", "size", one.size())]
    return figures


def contender(kind: str, folder: Path, stack: ExitStack) -> Zebra | Zserver:
    if kind == "Zebra":
        return Zebra(folder)
    release = Release(RELEASES[max(RELEASES)], folder / "source") if "Released" in kind else None
    if "PostgreSQL" in kind:
        return Zserver(kind, folder, stack.enter_context(Cluster(durable=True)).new_database(), release)
    return Zserver(kind, folder, str(folder / "store.db"), release)


def run(start: Callable[[list[Query]], Race], file: Path, count: int) -> None:
    """Each part has queries of its own."""
    sample = queries.sample(file)
    drawn = queries.classes(sample, count * (len(_CROWDS) + 3))
    # Whole records, so that each server has built its tables. No timed query is among these.
    race = start([Query(f"@attr 1=21 {word}", "") for word in queries.subject_words(sample, 200)])
    for name, own in drawn.items():
        click.echo(f"Timing {name}", err=True)
        race.cycles(name, own[:count])
    for at, (clients, workers) in enumerate(_CROWDS):
        mixed = [query for own in drawn.values() for query in own[count : -2 * count][at :: len(_CROWDS)]]
        random.Random(210).shuffle(mixed)
        if mixed:
            race.crowd(clients, workers, mixed)
    race.services(drawn.get("Title word", drawn["Id"])[-count:])
    phrases = drawn.get("Four-word phrase", [])[-2 * count :]
    if phrases := [one for one in phrases if re.search(r"\b(of|the)\b", one.pqf)]:
        race.phrases(phrases)
    race.costly()
    if len(drawn["Id"]) > 1:
        race.neighbours(drawn["Id"][-2 * count :])
    race.freshness(sample)


if __name__ == "__main__":
    main()
