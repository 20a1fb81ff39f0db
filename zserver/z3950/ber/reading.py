"""For each ASN.1 type, a function that decodes its usual form. On any other it raises one of UNUSUAL."""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from asn1tools.codecs import ber

from zserver.z3950 import framing
from zserver.z3950.ber import bounded

# A value is a tag and a body. A body is a byte of length and the content or, if it is longer, its values.
Value = tuple[bytes, Any]
Read = Callable[[Any], Any]  # is given a body

UNUSUAL = (LookupError, TypeError, ValueError, framing.Malformed)

# A member of each sequence that is most of a Search or a Present. None of those has a password.
_REPETITIVE = {"smallSetUpperBound", "composition", "rpn", "attributes"}
_REPEATED_WHOLE = "composition"  # a client sends the same Present after most searches
_SHORT = b"(%b)(%b)" % (framing.SHORT_TAG, framing.SHORT_BODY)
_short_value = re.compile(_SHORT, re.DOTALL).match
_short_values = re.compile(_SHORT + b"|.+", re.DOTALL).findall  # anything else gets a tag that no type has
_CONSTANTS: dict[type, dict[bytes, bool | None]] = {
    ber.Boolean: {bytes([1, byte]): bool(byte) for byte in range(256)},
    ber.Null: {b"\0": None},
}


def reader(asn_type: Any) -> Callable[[bytes], Any]:
    """Parts that clients repeat from one request to the next are cached, so nobody may modify a result."""
    readers = _readers(asn_type)

    def read(data: bytes) -> Any:
        if data[1] == len(data) - 2 < 0x80 and data[:1] in readers:  # a tag and a length of one byte each
            return readers[data[:1]](data[1:])
        short = _short_value(data)
        (tag, body), end = (short.groups(), short.end()) if short else _long_value(data, 0)
        if end != len(data):
            raise ValueError
        return readers[tag](body)

    return read


def _long_value(data: bytes, at: int) -> tuple[Value, int]:
    """The value, and where it ends."""
    tag_end, start, size = framing.header(data, at)
    tag, end = data[at:tag_end], len(data) if size is None else start + size
    if not tag[0] & framing.CONSTRUCTED:
        raise ValueError
    values: list[Any] = []
    while start < end or size is None:
        if short := _short_value(data, start):
            values.append(short.groups())
            start = short.end()
        elif size is None and data.startswith(framing.END, start):
            return (tag, tuple(values)), start + 2
        else:
            value, start = _long_value(data, start)
            values.append(value)
    if start != end:
        raise ValueError
    return (tag, tuple(values)), end


@cache
def _readers(asn_type: Any) -> dict[bytes, Read]:
    """By each tag that the type's values may have."""
    if isinstance(asn_type, ber.Choice):
        return {
            tag: _chosen(member.name, own)
            for member in asn_type.members
            for tag, own in _readers(member).items()
        }
    if isinstance(asn_type, ber.Recursive):
        return {
            bytes(tag): lambda body, tag=bytes(tag): _readers(asn_type.inner)[tag](body)  # type: ignore[misc]
            for tag in ber.Choice("", [], None).get_member_tags(asn_type)
        }
    return {bytes(asn_type.tag): own} if (own := _reader(asn_type)) else {}


def _chosen(name: str, read_member: Read) -> Read:
    return lambda body: (name, read_member(body))


def _reader(asn_type: Any) -> Read | None:
    match asn_type:
        case ber.Boolean() | ber.Null():
            return _CONSTANTS[type(asn_type)].__getitem__
        case ber.Integer():
            return lambda body: bounded.integer(body[1:])
        case ber.ObjectIdentifier():
            return lru_cache(lambda body: bounded.oid(body[1:]))
        case ber.OctetString():
            return lambda body: body[1:]
        case ber.ExplicitTag():
            return _explicit(_readers(asn_type.inner))
        case ber.SequenceOf():
            return _list(_readers(asn_type.element_type))
        case ber.Sequence():
            return _sequence(asn_type.root_members)
    return None


def _explicit(inner: dict[bytes, Read]) -> Read:
    def read_inner(body: Any) -> Any:
        [(tag, own)] = body if type(body) is tuple else _short_values(body, 1)
        return inner[tag](own)

    return read_inner


def _values(body: Any) -> Any:
    return body if type(body) is tuple else _short_values(body, 1)


def _list(element: dict[bytes, Read]) -> Read:
    return lambda body: [element[tag](own) for tag, own in _values(body)]


def _sequence(members: list[Any]) -> Read:
    named = [(member.name, _readers(member)) for member in members]
    by_tag = {tag: (name, own) for name, readers in named for tag, own in readers.items()}
    required = {member.name for member in members if not member.optional}

    def in_order(body: Any) -> dict[str, Any]:
        pairs = zip(named, _values(body), strict=True)
        return {name: readers[tag](own) for (name, readers), (tag, own) in pairs}

    def member(value: Value) -> tuple[str, Any]:
        name, read_member = by_tag[value[0]]
        return name, read_member(value[1])

    def by_their_tags(body: Any) -> dict[str, Any]:
        values = body if type(body) is tuple else _short_values(body, 1)
        fields = dict(map(decoded, values))
        if len(fields) != len(values) or not required <= fields.keys():
            raise ValueError
        return fields

    names = {name for name, _ in named}
    decoded = member if _REPETITIVE.isdisjoint(names) else lru_cache(200)(member)
    if len(by_tag) < sum(len(readers) for _, readers in named):
        return in_order
    return lru_cache(200)(by_their_tags) if _REPEATED_WHOLE in names else by_their_tags
