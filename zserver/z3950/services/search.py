"""Search, with piggybacked records for a small or medium result set."""

from zserver.catalogue import ResultSet, Snapshot
from zserver.diagnostics import Condition, Diagnostic
from zserver.query import bib1, cql
from zserver.query.tree import Query, SortKey
from zserver.scheduling.scheduler import restarting
from zserver.z3950 import codec, explain, oids
from zserver.z3950.codec import Fields
from zserver.z3950.negotiated import Option
from zserver.z3950.operation import Operation
from zserver.z3950.services import access, composition, facets, present, resources

_NO_SET = 3
_CONTROLS = {Option.ACCESS_CONTROL, Option.RESOURCE_CONTROL}


def serve(operation: Operation) -> Fields:
    request, negotiated, entry = operation.request, operation.negotiated, operation.entry
    if not request["replace"] and operation.output_exists:
        raise Diagnostic(Condition.RESULT_SET_EXISTS, negotiated.read(request["output"]))
    entry.databases = list(map(negotiated.read, request["databases"]))
    names = bib1.set_names(request["query"])
    operands = dict(zip(names, operation.result_sets(names), strict=True)) if names else {}
    search = _search if _CONTROLS.isdisjoint(negotiated.options) else _controlled_search
    found, counted = search(operation, operands)
    operation.keep(found)
    count = len(found)
    response = {
        "count": count,
        "returned": 0,
        "next": min(count, 1),
        "succeeded": True,
        "status": 0,
        **counted,
    }
    if count <= request["smallSetUpperBound"]:
        return response | _records(operation, found, count, "smallSetElements")
    if count < request["largeSetLowerBound"]:
        return response | _records(operation, found, request["mediumSetPresentNumber"], "mediumSetElements")
    return response


def _controlled_search(operation: Operation, operands: dict[bytes, ResultSet]) -> tuple[ResultSet, Fields]:
    with resources.controlled(operation), access.controlled(operation):
        return _search(operation, operands)


def _search(operation: Operation, operands: dict[bytes, ResultSet]) -> tuple[ResultSet, Fields]:
    """The result set, and any facets. The query is read here, since a long one counts against the limits."""
    entry = operation.entry
    with operation.snapshot() as snapshot:
        if explain.is_named(entry.databases):
            return _search_explain(operation, snapshot), {}
        entry.query, sort_by = _query(operation, operands)
        if operands:
            snapshot.check_operands(entry.databases, operands.values())
        found = snapshot.search(entry.databases, entry.query, sort_by, operands.values())
        return found, facets.answer(operation, snapshot, found)


def _search_explain(operation: Operation, snapshot: Snapshot) -> ResultSet:
    reader = bib1.QueryReader(operation.negotiated.readings, operation.limits, {}, oids.EXP1)
    operation.entry.query, sort_by = reader.read(operation.request["query"])
    if sort_by:
        raise Diagnostic(Condition.CANNOT_SORT, explain.DATABASE)
    return explain.search(operation.entry.query, snapshot)


def _query(operation: Operation, operands: dict[bytes, ResultSet]) -> tuple[Query, list[SortKey]]:
    form, body = query = operation.request["query"]
    if form == "type-104" and body.get("oid") == oids.CQL:
        text = body["payload"][1] if body["payload"][0] == "octets" else codec.unwrap(body, "Text")
        return cql.read(operation.negotiated.read(text), operation.limits)
    members = {name: found.members for name, found in operands.items()} if operands else {}
    return bib1.QueryReader(operation.negotiated.readings, operation.limits, members).read(query)


def _records(operation: Operation, found: ResultSet, count: int, elements: str) -> Fields:
    """Fetch the piggybacked records. The search succeeds even if they cannot be sent."""
    if count <= 0:
        return {}
    request = operation.request
    try:
        wanted = composition.asked_for(operation, found, ("simple", request.get(elements)))
        sizes = present.sizes_in_search(operation)
        positions = range(1, min(count, len(found)) + 1)
        return restarting(present.retrieve, operation, found, [positions], wanted, sizes)
    except Diagnostic as refusal:
        operation.entry.refusal = refusal
        return present.refuse(operation, refusal) | {"next": 1}


def refuse(operation: Operation, diagnostic: Diagnostic) -> Fields:
    if diagnostic.condition != Condition.RESULT_SET_EXISTS:
        operation.keep(None)  # or a Present would pass off the last search's records as this one's
    return {
        "count": 0,
        "returned": 0,
        "next": 0,
        "succeeded": False,
        "setStatus": _NO_SET,
        "records": ("diagnostic", operation.negotiated.diagnostic(diagnostic)),
    }
