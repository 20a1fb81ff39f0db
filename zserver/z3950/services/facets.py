"""Facets, as YAZ asks for them in a Search (its facet.asn)."""

from contextlib import suppress

from zserver.catalogue import ResultSet, Snapshot
from zserver.diagnostics import Diagnostic
from zserver.query import bib1
from zserver.search import facets
from zserver.search.facets import FacetRequest
from zserver.z3950 import codec, oids
from zserver.z3950.codec import Fields
from zserver.z3950.framing import Malformed
from zserver.z3950.operation import Operation

_FIELD, _ORDER, _LIMIT, _START = 1, 2, 3, 4
_INFORMATION = {"searchInfo", "otherInfo"}


def answer(operation: Operation, snapshot: Snapshot, found: ResultSet) -> Fields:
    """The fields to add to the response. A facet that we lack has no terms, and never fails the search."""
    if _INFORMATION.isdisjoint(operation.request) or not (fields := _asked_for(operation.request)):
        return {}
    requests = [_request(field) for field in fields]
    counted, write = iter(snapshot.facets(found, list(filter(None, requests)))), operation.negotiated.write
    answered = []
    for field, request in zip(fields, requests, strict=True):
        terms = [
            {"term": ("general", write(term)), "count": hits}
            for term, hits in (next(counted) if request else ())
        ]
        answered.append({"attributes": field["attributes"], "terms": terms})
    listed = codec.external(oids.FACETS, "FacetList", answered)
    return {"searchInfo": [{"information": ("external", listed)}]}


def _asked_for(request: Fields) -> list[Fields]:
    for encoded in (*request.get("searchInfo", ()), *request.get("otherInfo", ())):
        with suppress(Malformed):  # other information is no concern of ours
            form, value = codec.decode("Information", encoded)["information"]
            if form == "external" and value.get("oid") == oids.FACETS:
                return list(codec.unwrap(value, "FacetList"))[: facets.MOST_FIELDS]
    return []


def _request(field: Fields) -> FacetRequest | None:
    try:
        given = {one["type"]: bib1.attribute_value(one["value"]) for one in field["attributes"]}
    except Diagnostic:
        return None
    facet, numbers = (
        facets.named(given.get(_FIELD, "")),
        {k: v for k, v in given.items() if isinstance(v, int)},
    )
    limit, start = numbers.get(_LIMIT, facets.DEFAULT_TERMS), numbers.get(_START, 1)
    return facet and FacetRequest(facet, limit, start, numbers.get(_ORDER) == 1)
