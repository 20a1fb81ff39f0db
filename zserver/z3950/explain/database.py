"""Searches the Explain database by Exp-1 attributes, and fetches its records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyroaring import BitMap

from zserver.catalogue import ResultSet, Snapshot
from zserver.diagnostics import Condition, Diagnostic
from zserver.query import bib1
from zserver.query.tree import Boolean, Operator, Query, Relation, Term, Truncation
from zserver.records import RecordRequest, Rendered, Syntax
from zserver.scheduling.scheduler import yielding
from zserver.z3950.explain import categories, forms
from zserver.z3950.explain.categories import DATABASE, Key


@dataclass(eq=False, slots=True)
class ExplainSet(ResultSet):
    """Its members are places in `keys`."""

    keys: Sequence[Key] = ()

    @property
    def memory(self) -> int:
        return 500 + 100 * len(self.keys)


def is_named(databases: Sequence[str]) -> bool:
    if DATABASE.upper() not in map(str.upper, databases):
        return False
    if len(set(map(str.upper, databases))) > 1:
        raise Diagnostic(Condition.DATABASE_COMBINATION, f"{DATABASE} can only be searched alone")
    return True


def search(query: Query, snapshot: Snapshot) -> ExplainSet:
    keys = categories.keys(snapshot)
    found = [keys[at] for at in _find(query, keys, snapshot)]
    return ExplainSet(BitMap(range(len(found))), (DATABASE,), keys=found)


def _find(query: Query, keys: Sequence[Key], snapshot: Snapshot) -> BitMap:
    if isinstance(query, Term):
        is_met = _test(query, snapshot)
        return BitMap(at for at, key in yielding(enumerate(keys)) if is_met(key))
    if not isinstance(query, Boolean):
        raise Diagnostic(Condition.MALFORMED_QUERY, f"{DATABASE} takes no proximity, and no result set")
    first, *others = (_find(one, keys, snapshot) for one in query.operands)
    if query.operator == Operator.AND_NOT:
        return first.difference(*others)
    return first.intersection(*others) if query.operator == Operator.AND else first.union(*others)


def _test(term: Term, snapshot: Snapshot) -> Callable[[Key], bool]:
    by_name = {name.casefold(): use for use, name in categories.USES.items()}
    use = by_name.get(term.use.casefold()) if isinstance(term.use, str) else term.use
    if use not in categories.USES:
        raise Diagnostic(Condition.USE, term.use)
    if term.relation not in (Relation.EQUAL, Relation.ALWAYS):
        raise Diagnostic(Condition.RELATION, bib1.relation_of(term))
    if term.truncation not in (Truncation.NONE, Truncation.RIGHT):
        raise Diagnostic(Condition.TRUNCATION, term.truncation.value)
    sought = snapshot.settings.database_name(term.text) if use == categories.DATABASE_NAME else term.text

    def is_met(key: Key) -> bool:
        value = {
            categories.CATEGORY: key.category,
            categories.LANGUAGE: "eng",
            categories.DATABASE_NAME: key.subject * (key.category != "RecordSyntaxInfo"),
            categories.TARGET_NAME: snapshot.settings.web.title * (key.category == "TargetInfo"),
            categories.SYNTAX_OID: key.subject * (key.category == "RecordSyntaxInfo"),
        }[use].casefold()
        if not value or term.relation == Relation.ALWAYS:
            return bool(value)
        is_prefix = term.truncation == Truncation.RIGHT
        return value.startswith(term.text.casefold()) if is_prefix else value == sought.casefold()

    return is_met


@dataclass
class ExplainHit:
    key: Key | None  # None if the client may no longer see it
    snapshot: Snapshot
    write: Callable[[str], bytes]
    database = DATABASE

    def render(self, wanted: RecordRequest) -> Rendered:
        if not self.key:
            raise Diagnostic(Condition.RECORD_DELETED, "the database has gone since the search")
        if (syntax := wanted.syntax or Syntax.EXPLAIN) not in categories.OWN_SYNTAXES:
            raise Diagnostic(Condition.NOT_IN_THIS_SYNTAX, Syntax.EXPLAIN.value)
        name, value = (
            self.key.category[0].lower() + self.key.category[1:],
            categories.record(self.key, self.snapshot),
        )
        if syntax == Syntax.EXPLAIN:
            return syntax, (name, forms.encoded(value, self.write))  # type: ignore[return-value]
        return syntax, forms.as_xml(name, value) if syntax == Syntax.XML else self.write(
            forms.as_text(name, value)
        )


def fetch(
    found: ExplainSet, numbers: Sequence[int], snapshot: Snapshot, write: Callable[[str], bytes]
) -> list[ExplainHit]:
    visible = set(categories.keys(snapshot))
    return [
        ExplainHit(found.keys[at] if found.keys[at] in visible else None, snapshot, write) for at in numbers
    ]
