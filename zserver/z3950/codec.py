"""The types of z3950.asn, to and from BER. A SEQUENCE is a dict, and a CHOICE a (name, value) pair."""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any, ClassVar

import asn1tools
from asn1tools.codecs import ber

from zserver.config import Limits
from zserver.z3950.framing import Malformed, definite

Fields = dict[str, Any]
Choice = tuple[str, Any]

_LONGEST_NUMBER = 64


class _Integer(ber.Integer):  # type: ignore[misc]
    def decode_content(self, data: bytearray, offset: int, length: int) -> tuple[int, int]:
        if length > _LONGEST_NUMBER:
            raise Malformed("a number is too long")
        return int.from_bytes(data[offset : offset + length], signed=True), offset + length


class _Boolean(ber.Boolean):  # type: ignore[misc]
    def encode_content(self, data: bool, values: object = None) -> bytes:
        """BER allows any true byte, but YAZ hands it on as it is, and its users compare it with 1."""
        return bytes([data])


class _Oid(ber.ObjectIdentifier):  # type: ignore[misc]
    def encode_content(self, data: str, values: object = None) -> bytes:
        return _encode_oid(data)

    def decode_content(self, data: bytearray, offset: int, length: int) -> tuple[str, int]:
        if length > _LONGEST_NUMBER:
            raise Malformed("an object identifier is too long")
        return _decode_oid(bytes(data[offset : offset + length])), offset + length


@lru_cache
def _encode_oid(oid: str) -> bytes:
    return bytes(ber.encode_object_identifier(oid))


@lru_cache
def _decode_oid(data: bytes) -> str:
    return str(ber.decode_object_identifier(data, 0, len(data)))


class _Attributes(ber.SequenceOf):  # type: ignore[misc]
    """They are most of a search, and clients send the same few lists again and again."""

    known: ClassVar[dict[bytes, list[Fields]]] = {}

    def decode_content(self, data: bytearray, offset: int, length: int) -> tuple[list[Fields], int]:
        encoded = bytes(data[offset : offset + length])
        if (attributes := self.known.get(encoded)) is None:
            attributes, _ = super().decode_content(data, offset, length)
            if length < 100 and len(self.known) < 1000:
                self.known[encoded] = attributes
        return attributes, offset + length


class _Compiler(ber.Compiler):  # type: ignore[misc]
    """Numbers get a bound. A megabyte of one would take minutes to read, and Python would not print it."""

    def compile_implicit_type(self, name: str, descriptor: Fields, module: str) -> Any:
        own = {"BOOLEAN": _Boolean, "INTEGER": _Integer, "OBJECT IDENTIFIER": _Oid}.get(descriptor["type"])
        compiled: Any = own(name) if own else super().compile_implicit_type(name, descriptor, module)
        is_attributes = descriptor.get("element", {}).get("type") == "Attribute"
        return _Attributes(name, compiled.element_type) if is_attributes else compiled


@cache
def types() -> dict[str, Any]:
    """Compiling takes a good part of a second, so a server calls this before it listens."""
    module = Path(__file__).with_name("z3950.asn").read_text("ascii")
    compiled: dict[str, Any] = _Compiler(asn1tools.parse_string(module)).process()["Z3950"]
    return compiled


def encode(type_name: str, value: Any) -> bytes:
    return bytes(types()[type_name].encode(value))


def decode(type_name: str, data: bytes) -> Any:
    try:
        return types()[type_name].decode(data)
    except (asn1tools.Error, ArithmeticError, LookupError, TypeError, ValueError) as error:
        # Its message may quote the bytes, and those may be a password.
        where = getattr(error, "location_str", "").rpartition(".")[2]
        raise Malformed(f"cannot decode {type_name}" + (f" at {where}" if where else "")) from None


def decode_apdu(apdu: bytes, limits: Limits) -> tuple[str, Fields]:
    limits.allow_nesting()
    kind, fields = decode("APDU", definite(apdu, limits))
    return kind, fields


def external(oid: str, type_name: str, value: Any) -> Fields:
    return {"oid": oid, "payload": ("structured", encode(type_name, value))}


def opened(wrapped: Fields, type_name: str) -> Any:
    """The value inside an EXTERNAL."""
    form, data = wrapped["payload"]
    return decode(type_name, data[0] if form == "bits" else data)


def to_bits(flags: int, size: int) -> tuple[bytes, int]:
    """A BIT STRING whose bit n is the flag 1 << n."""
    width = (size + 7) // 8
    return int(f"{flags:0{8 * width}b}"[::-1], 2).to_bytes(width), size


def from_bits(bits: tuple[bytes, int]) -> int:
    digits = "".join(f"{byte:08b}" for byte in bits[0][:8])[: max(bits[1], 0)]
    return int(digits[::-1] or "0", 2)


def visible(text: str) -> bytes:
    """As a VisibleString, the only kind of text that version 2 has."""
    return "".join(char if " " <= char <= "~" else "?" for char in text).encode()
