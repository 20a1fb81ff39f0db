"""Runs the query of `zserver search` on the local store, or on many targets at once."""

import asyncio
from collections.abc import Iterator, Sequence

import click

from zserver.catalogue import Catalogue, Client, Snapshot
from zserver.catalogue.client import OWNER
from zserver.cli.options import printable
from zserver.cli.results import Output, SearchResult
from zserver.client import origin
from zserver.client.targets import Target
from zserver.config import DatabaseSettings, Limits, Settings
from zserver.config.files import suggestion
from zserver.config.hiding import Hiding
from zserver.config.settings import ANONYMOUS
from zserver.errors import Failure
from zserver.ingest.decoding import DecodeOptions, decode_batch
from zserver.ingest.edits import NewRecord, Rejected
from zserver.ingest.raw import FileFormat, RawRecord
from zserver.marc.formats import iso2709
from zserver.marc.record import Format
from zserver.query import pqf
from zserver.query.tree import Boolean, Query
from zserver.records import RecordRequest, VisibleRecord, composing
from zserver.records.summary import summarise
from zserver.wording import counted

_AT_ONCE = 200  # targets


def _say(text: str) -> None:
    click.echo(printable(text), err=True)


def client_named(settings: Settings, partner: str | None) -> Client:
    """With no name, the operator, who has no profile and may search every database."""
    if partner is None:
        return OWNER
    if (name := settings.partner_named(partner)) or partner.casefold() == ANONYMOUS:
        return Client(OWNER.address, name)
    raise Failure(
        f"the settings have no partner {partner}{suggestion(partner, [*settings.partners, ANONYMOUS])}"
    )


def local(catalogue: Catalogue, client: Client, database: str, text: str, limit: int, output: Output) -> None:
    query, sort_by = pqf.read(text, catalogue.settings.limits)
    wanted = RecordRequest(catalogue.settings.records)

    def search(snapshot: Snapshot) -> None:
        found = snapshot.search([database], query, sort_by)
        _say(f"{database}: {counted(len(found), 'hit')}")
        for start in range(0, min(limit, len(found)), 1000):
            hits = snapshot.fetch(found, snapshot.numbers(found, start, min(limit - start, 1000)))
            output.add([_local_result(hit.visible(), wanted) for hit in hits if hit.can_be_shown])

    catalogue.read(search, client)


def _local_result(visible: VisibleRecord, record_request: RecordRequest) -> SearchResult:
    summary = summarise(visible)
    record = composing.compose(visible, record_request, Format(visible.format).is_unimarc).whole()
    return SearchResult(record, summary, ", ".join(summary.libraries) or visible.database)


def explain(catalogue: Catalogue, client: Client, database: str, text: str) -> Iterator[str]:
    def operands(query: Query) -> list[Query]:
        if isinstance(query, Boolean):
            return [one for part in query.operands for one in operands(part)]
        return [query]

    def lines(snapshot: Snapshot) -> list[str]:
        snapshot.size(database)  # so that reading its layout is not traced
        report = []
        for operand in operands(pqf.read(text, catalogue.settings.limits)[0]):
            statements = snapshot.trace()
            count = len(snapshot.search([database], operand))
            report.append(f"{pqf.write(operand)}: {counted(count, 'hit')}")
            report += [f"  {sql[:2000]}" for sql in statements]
        return report

    return map(printable, catalogue.read(lines, client))


def remote(
    targets: Sequence[Target],
    text: str,
    limit: int,
    seconds: float,
    near: tuple[float, float] | None,
    output: Output,
) -> bool:
    """Return whether any target answered. Results are written as they come or, with `near`, nearest first."""
    query = pqf.rpn(text, Limits())
    distances = [target.distance(*near) if near else None for target in targets]
    order = sorted(range(len(targets)), key=lambda at: (distances[at] is None, distances[at] or 0))

    async def ask(at: int, slots: asyncio.Semaphore) -> tuple[bool, list[SearchResult]]:
        async with slots:
            answer = await origin.search(targets[at], query, limit, seconds)
        found = list(_decoded(answer, distances[at]))
        news = [] if answer.hits is None else [counted(answer.hits, "hit")]
        _say(f"{answer.target.label}: {'; '.join(dict.fromkeys(news + answer.errors))}")
        return answer.hits is not None, found

    async def ask_all() -> bool:
        slots, has_answered = asyncio.Semaphore(_AT_ONCE), False
        tasks = [asyncio.create_task(ask(at, slots)) for at in order]
        for task in tasks if near else asyncio.as_completed(tasks):
            answered, found = await task
            output.add(found)
            has_answered |= answered
        return has_answered

    return asyncio.run(ask_all())


def _decoded(answer: origin.TargetResponse, distance: float | None) -> Iterator[SearchResult]:
    """Decode a target's records to UTF-8, as a load would store them."""
    target, settings = answer.target, DatabaseSettings()
    numbered = enumerate(answer.records, 1)
    raws = [RawRecord(target.label, at, 0, FileFormat.ISO2709, data) for at, data in numbered]
    decoded = decode_batch(Hiding(), DecodeOptions(target.encoding), raws)
    answer.errors += [remark for remark in decoded.remarks if "item_layout" not in remark]
    for raw, edit in zip(raws, decoded.edits, strict=True):
        if isinstance(edit, NewRecord):
            visible = VisibleRecord(edit.id, edit.format, edit.marc or raw.data, target.label, settings)
            yield SearchResult(iso2709.read(visible.marc), summarise(visible), target.label, distance)
        else:
            why = edit.reason if isinstance(edit, Rejected) else "it is a deletion or a holdings record"
            answer.errors.append(f"a record was left out: {why}")
