"""For each ASN.1 type, a function that encodes its values."""

from collections.abc import Callable
from functools import cache, lru_cache
from operator import call, itemgetter
from typing import Any

from asn1tools.codecs import ber

from zserver.scheduling.scheduler import yielding
from zserver.z3950.framing import length_octets

Write = Callable[[Any], bytes]

_MANY = 50  # elements of a list: a record may have thousands of items


@cache
def writer(asn_type: Any) -> Write:
    match asn_type:
        case ber.Choice():
            choices = {member.name: writer(member) for member in asn_type.members}
            return lambda value: choices[value[0]](value[1])
        case ber.Recursive():
            return lambda value: writer(asn_type.inner)(value)
        case ber.Any():  # it is encoded already
            return bytes
        case ber.Boolean():  # BER allows any true byte, but users of YAZ compare it with 1
            return {truth: bytes([*asn_type.tag, 1, truth]) for truth in (False, True)}.__getitem__
        case ber.Integer() | ber.ObjectIdentifier():
            return lru_cache(_by_asn1tools(asn_type))
        case ber.OctetString():
            return _tagged(asn_type, bytes)
        case ber.ExplicitTag():
            return _tagged(asn_type, writer(asn_type.inner))
        case ber.SequenceOf():
            return _tagged(asn_type, _elements(asn_type.element_type))
        case ber.Sequence():
            return _tagged(asn_type, _members(asn_type.root_members))
    return _by_asn1tools(asn_type)


def _by_asn1tools(asn_type: Any) -> Write:
    def write(value: object) -> bytes:
        asn_type.encode(value, encoded := bytearray())
        return bytes(encoded)

    return write


def _tagged(asn_type: Any, write_content: Write) -> Write:
    tag = bytes(asn_type.tag)
    short, medium = (tag.replace(b"%", b"%%") + rest for rest in (b"%c%b", b"\x82%c%c%b"))

    def write(value: object) -> bytes:
        if (size := len(content := write_content(value))) < 0x80:
            return short % (size, content)
        if 0x100 <= size < 0x10000:
            return medium % (size >> 8, size & 0xFF, content)
        return tag + length_octets(size) + content

    return write


def _elements(element_type: Any) -> Write:
    if isinstance(element_type, ber.Any):
        return b"".join
    write = writer(element_type)
    return lambda values: b"".join(map(write, yielding(values, _MANY) if len(values) > _MANY else values))


def _members(members: list[Any]) -> Write:
    """z3950.asn has no defaults and no extension markers."""
    writers = [(member.name, writer(member), member.optional) for member in members]

    @lru_cache(maxsize=100)
    def present(*given: str) -> tuple[list[Write], Callable[[Any], Any]]:
        """The writers of these members in order, and what picks their values."""
        names = [name for name, _, is_optional in writers if name in given or not is_optional]
        pick = itemgetter(*names) if len(names) > 1 else lambda value: map(value.__getitem__, names)
        return [write for name, write, _ in writers if name in names], pick

    def write_members(value: dict[str, Any]) -> bytes:
        own, pick = present(*value)
        return b"".join(map(call, own, pick(value)))

    return write_members
