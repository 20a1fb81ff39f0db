"""Present: fetching records from a result set."""

from collections.abc import Iterator, Sequence

from zserver.catalogue import Hit, ResultSet
from zserver.diagnostics import Condition, Diagnostic
from zserver.records import Syntax
from zserver.records.record_request import SYNTAX_NAMES
from zserver.scheduling.scheduler import maybe_yield
from zserver.z3950 import codec, explain
from zserver.z3950.codec import Fields
from zserver.z3950.explain.database import ExplainHit
from zserver.z3950.negotiated import Option
from zserver.z3950.operation import Operation
from zserver.z3950.services import composition
from zserver.z3950.services.composition import Composition
from zserver.z3950.services.segments import PresentStatus, RetrievalRecord, Segmenter, SizeLimits

_ENVELOPE = 48  # the most that a response adds to its records, beside its referenceId
_SMALLEST_RECORD = 40
_NO_COMPOSITION = ("simple", None)
_SEGMENTATION = {Option.SEGMENTS, Option.FRAGMENTS}
_STRUCTURED = {Syntax.SUTRS: "Text", Syntax.OPAC: "OpacRecord", Syntax.EXPLAIN: "ExplainRecord"}


def serve(operation: Operation) -> Fields:
    request = operation.request
    [found] = operation.result_sets([request["set"]])
    ranges, size, total = [], len(found), 0
    for one in (request, *request["ranges"]) if "ranges" in request else (request,):
        start, count = one["start"], one["count"]
        if count < 0 or (count and not 1 <= start <= size):
            raise Diagnostic(Condition.PRESENT_OUT_OF_RANGE, start if count > 0 else count)
        # Many clients ask for a whole page, however few records are left.
        ranges.append(range(start, size + 1)[:count] if count else range(start, start))
        total += count
    wanted = composition.asked_for(operation, found, request.get("composition", _NO_COMPOSITION))
    sizes = sizes_in_search(operation)
    sizes.is_for_one = total == 1
    if not _SEGMENTATION.isdisjoint(operation.negotiated.options):
        _allow_segments(operation, sizes)
    return retrieve(operation, found, ranges, wanted, sizes)


def refuse(operation: Operation, diagnostic: Diagnostic) -> Fields:
    records = ("diagnostic", operation.negotiated.diagnostic(diagnostic))
    return {"returned": 0, "next": 0, "status": PresentStatus.FAILURE.value, "records": records}


def sizes_in_search(operation: Operation) -> SizeLimits:
    negotiated, envelope = operation.negotiated, _ENVELOPE + len(operation.reference_id or b"")
    return SizeLimits(
        negotiated.message_size, negotiated.record_size, envelope, operation.limits.message_size
    )


def _allow_segments(operation: Operation, sizes: SizeLimits) -> None:
    request = operation.request
    sizes.segments = max(request.get("maxSegmentCount", sizes.total), 1)
    if Option.FRAGMENTS in operation.negotiated.options:
        sizes.splits = sizes.segments > 1
        sizes.message = min(request.get("maxSegmentSize", sizes.message), sizes.total)
        longest = request.get("maxRecordSize", sizes.total if sizes.splits else sizes.record)
        sizes.record = min(longest, sizes.total)


def retrieve(
    operation: Operation, found: ResultSet, ranges: Sequence[range], wanted: Composition, sizes: SizeLimits
) -> Fields:
    """`ranges` are of positions in the set, from 1."""
    entry, state = operation.entry, operation.state
    entry.databases = found.databases
    could_fit = min(sizes.message * sizes.segments, sizes.total) // _SMALLEST_RECORD + 1
    most = min(could_fit, operation.limits.records_per_request) if could_fit > 0 else 1
    numbers: list[int] = []
    hits: Sequence[Hit | ExplainHit]
    with operation.snapshot() as snapshot:
        for positions in ranges:
            if positions := positions[: most - len(numbers)]:
                numbers += snapshot.numbers(found, positions.start - 1, len(positions))
        if isinstance(found, explain.ExplainSet):
            hits = explain.fetch(found, numbers, snapshot, operation.negotiated.write)
        else:
            hits = snapshot.fetch(found, numbers)
        packed = Segmenter(sizes, operation.negotiated)
        packed.pack(_retrieved(operation, hits, wanted))
    for segment in packed.full:
        operation.send("segment", {"returned": segment.begun, "records": segment.records})
        state.channel.wait_until_drained()
    entry.records, entry.surrogates = list(map(SYNTAX_NAMES.__getitem__, packed.sent)), packed.surrogates
    state.records_sent += len(packed.sent)
    returned, status = len(packed.sent) + len(packed.surrogates), packed.status
    following, is_complete = _next_position(ranges, returned)
    if not (is_complete or status):
        status = PresentStatus.MESSAGE_FULL if len(numbers) == could_fit else PresentStatus.OUR_LIMIT
    following = following if 0 < following <= len(found) else 0  # zero after the last of the set
    response: Fields = {"returned": returned, "next": following, "status": status}
    if packed.records:
        response["records"] = ("records", packed.records)
    return response


def _next_position(ranges: Sequence[range], returned: int) -> tuple[int, bool]:
    """The position after those that were returned, and whether they are all that were asked for."""
    following = ranges[0].start
    for positions in ranges:
        if returned < len(positions):
            return positions[returned], False
        if positions:
            returned, following = returned - len(positions), positions.stop
    return following, True


def _retrieved(
    operation: Operation, hits: Sequence[Hit | ExplainHit], wanted: Composition
) -> Iterator[RetrievalRecord]:
    """Render records lazily, so that none is rendered that will not be sent."""
    name = None
    for hit in hits:
        if hit.database != name:
            name = hit.database
            database, record_request = operation.negotiated.write(name), wanted.of(name)
        maybe_yield()
        try:
            syntax, content = hit.render(record_request)
            if syntax in _STRUCTURED:
                yield database, syntax, "structured", codec.encode(_STRUCTURED[syntax], content)
            else:
                yield database, syntax, "octets", content  # type: ignore[misc]
        except Diagnostic as surrogate:
            yield database, "", "", surrogate
