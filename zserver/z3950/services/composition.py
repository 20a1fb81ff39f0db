"""Which syntax, elements and character set a request wants its records in."""

from collections.abc import Sequence
from typing import NamedTuple

from zserver import records
from zserver.catalogue import ResultSet
from zserver.diagnostics import Condition, Diagnostic
from zserver.records import RecordRequest, Syntax
from zserver.z3950.codec import Choice, Fields
from zserver.z3950.explain import ExplainSet
from zserver.z3950.operation import Operation


class Composition(NamedTuple):
    usual: RecordRequest
    by_database: dict[str, RecordRequest]  # under casefolded names

    def of(self, database: str) -> RecordRequest:
        return self.by_database.get(database.casefold(), self.usual)


def asked_for(operation: Operation, found: ResultSet, given: Choice) -> Composition:
    """`given` is a simple composition, which may be None, or a comp-spec."""
    (form, value), oid, state = given, operation.request.get("syntax"), operation.state
    is_explain = isinstance(found, ExplainSet)
    # A client mostly asks for the same as last time.
    key = (given, oid, is_explain, state.backend.settings, state.client.partner, operation.negotiated)
    if state.last_composition and state.last_composition[0] == key:
        return state.last_composition[1]  # type: ignore[return-value]
    if form == "simple":  # an Explain record is short, so every element set is all of it
        wanted = _simple(operation, oid, None if is_explain else value)
    else:
        wanted = _specified(operation, oid, value)
    if wanted.usual.syntax is Syntax.EXPLAIN and not is_explain:
        raise Diagnostic(Condition.RECORD_SYNTAX, Syntax.EXPLAIN.value)
    state.last_composition = key, wanted
    return wanted


def _simple(operation: Operation, oid: str | None, names: Choice | None) -> Composition:
    read = operation.negotiated.read
    syntax = records.syntax_named(oid) if oid else None
    if not names:
        return _composition(operation, syntax, "", {})
    form, given = names
    if form == "generic":
        return _composition(operation, syntax, read(given), {})
    return _composition(operation, syntax, "", {read(one["database"]): read(one["name"]) for one in given})


def _specified(operation: Operation, oid: str | None, spec: Fields) -> Composition:
    """The composition that a comp-spec asks for."""
    syntax = _first_known(spec.get("syntaxes") or list(filter(None, [oid])), spec["anySyntax"])
    by_database = {
        operation.negotiated.read(one["database"]): _element_set(operation, one["spec"])
        for one in spec.get("byDatabase", ())
    }
    return _composition(operation, syntax, _element_set(operation, spec.get("generic", {})), by_database)


def _first_known(oids: Sequence[str], any_will_do: bool) -> Syntax | None:
    for oid in oids:
        try:
            return records.syntax_named(oid)
        except Diagnostic:
            if oid is oids[-1] and not any_will_do:
                raise
    return None


def _element_set(operation: Operation, spec: Fields) -> str:
    form, name = spec.get("elements", ("name", b""))
    if form != "name":
        raise Diagnostic(Condition.COMP_SPEC, f"element specification {name.get('oid', '')}")
    if "schemaOid" in spec:
        raise Diagnostic(Condition.SCHEMA, spec["schemaOid"])
    if "schemaUri" in spec:
        return records.schema_named(operation.negotiated.read(spec["schemaUri"]))
    return operation.negotiated.read(name)


def _composition(
    operation: Operation, syntax: Syntax | None, usual: str, by_database: dict[str, str]
) -> Composition:
    state = operation.state
    settings = state.backend.settings
    partner = settings.partners.get(state.client.partner or "")
    charset = operation.negotiated.record_charset or (partner.charset if partner else None)
    by_name = {}
    for database, name in by_database.items():
        by_name[database.casefold()] = RecordRequest(settings.records, syntax, name, charset)
    return Composition(RecordRequest(settings.records, syntax, usual, charset), by_name)
