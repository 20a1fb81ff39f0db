"""The types of z3950.asn, to and from BER. A SEQUENCE is a dict, and a CHOICE a (name, value) pair."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import asn1tools

from zserver.config import Limits
from zserver.z3950.ber import reading
from zserver.z3950.ber.bounded import Compiler
from zserver.z3950.ber.writing import Write, writer
from zserver.z3950.framing import Malformed, definite

Fields = dict[str, Any]
Choice = tuple[str, Any]

_SMALL = 2048  # bytes
_SHALLOW = 0x81


@cache
def types() -> dict[str, Any]:
    """The compiled types. Compiling takes a good part of a second, so a server calls this at startup."""
    module = Path(__file__).with_name("z3950.asn").read_text("ascii")
    compiled: dict[str, Any] = Compiler(asn1tools.parse_string(module)).process()["Z3950"]
    return compiled


@cache
def _writer(type_name: str) -> Write:
    return writer(types()[type_name].type)


@cache
def _apdu_reader() -> Callable[[bytes], tuple[str, Fields]]:
    return reading.reader(types()["APDU"].type)


def encode(type_name: str, value: Any) -> bytes:
    return _writer(type_name)(value)


def decode(type_name: str, data: bytes) -> Any:
    try:
        return types()[type_name].decode(data)
    except (asn1tools.Error, ArithmeticError, LookupError, TypeError, ValueError) as error:
        # Its message may quote the bytes, and those may be a password.
        where = getattr(error, "location_str", "").rpartition(".")[2]
        raise Malformed(f"cannot decode {type_name}" + (f" at {where}" if where else "")) from None


def decode_apdu(apdu: bytes, limits: Limits) -> tuple[str, Fields]:
    if (size := len(apdu)) > _SHALLOW:
        limits.allow_nesting()
    # So short a request is within the limits that `definite` checks.
    if size <= _SMALL and size <= limits.nesting:
        try:
            return _apdu_reader()(apdu)
        except reading.UNUSUAL:
            pass
    return decode("APDU", definite(apdu, limits))  # type: ignore[no-any-return]


def external(oid: str, type_name: str, value: Any) -> Fields:
    return {"oid": oid, "payload": ("structured", encode(type_name, value))}


def unwrap(wrapped: Fields, type_name: str) -> Any:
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
    """Encode as a VisibleString, the only kind of text that version 2 has."""
    return "".join(char if " " <= char <= "~" else "?" for char in text).encode()
