"""PQF, the prefix notation in which YAZ's tools write a query."""

from dataclasses import fields

from zserver.search.query import Boolean, Found, Proximity, Query, Term

# The number of each attribute type, by its name in a Term.
ATTRIBUTE_TYPES = {"use": 1, "relation": 2, "position": 3, "structure": 4, "truncation": 5, "completeness": 6}
_DEFAULTS = {field.name: field.default for field in fields(Term) if field.name != "use"}


def write(query: Query) -> str:
    match query:
        case Term():
            attributes = (
                f"@attr {number}={_word(value) if isinstance(value, str) else int(value)} "
                for name, number in ATTRIBUTE_TYPES.items()
                if (value := getattr(query, name)) != _DEFAULTS.get(name)
            )
            return "".join(attributes) + _word(query.text)
        case Found():
            return f"@set {_word(query.name)}"
        case Boolean(operator, operands):
            return f"@{operator.value} " * (len(operands) - 1) + " ".join([write(one) for one in operands])
        case Proximity():
            rule = (
                f"{query.exclusion:d} {query.distance} {query.ordered:d} {query.relation:d} k {query.unit:d}"
            )
            return f"@prox {rule} {write(query.left)} {write(query.right)}"


def _word(text: str) -> str:
    return (
        text
        if text.replace("-", "").isalnum()
        else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    )
