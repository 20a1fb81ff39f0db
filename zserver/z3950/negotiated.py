"""What Init negotiated, and how text is read and written as a result."""

from dataclasses import dataclass
from enum import IntFlag

from zserver.config import Charset
from zserver.diagnostics import Diagnostic
from zserver.marc import charsets
from zserver.marc.charsets import detection
from zserver.z3950 import codec, oids
from zserver.z3950.codec import Choice, Fields

_LONGEST_ADDINFO = 500


class Option(IntFlag):
    """The Init options that we implement."""

    SEARCH = 1 << 0
    PRESENT = 1 << 1
    DELETE = 1 << 2
    RESOURCE_REPORT = 1 << 3
    TRIGGER_RESOURCE_CONTROL = 1 << 4
    RESOURCE_CONTROL = 1 << 5
    ACCESS_CONTROL = 1 << 6
    SCAN = 1 << 7
    SORT = 1 << 8
    EXTENDED_SERVICES = 1 << 10
    SEGMENTS = 1 << 11
    FRAGMENTS = 1 << 12  # level 2 segmentation
    CONCURRENT_OPERATIONS = 1 << 13
    NAMED_RESULT_SETS = 1 << 14
    SORT_COUNT = 1 << 16
    NEGOTIATION = 1 << 17
    DUPLICATE_DETECTION = 1 << 18
    CQL = 1 << 19  # query type 104
    STRING_SCHEMA = 1 << 21


@dataclass(frozen=True)
class Negotiated:
    version: int = 3
    options: frozenset[Option] = frozenset()
    message_size: int = 0
    record_size: int = 0
    charset: Charset | None = None  # of terms and messages
    record_charset: Charset | None = None
    legacy_charset: str = "auto"

    def readings(self, data: bytes) -> list[str]:
        """The possible decodings of a client's text, the likeliest first."""
        if data.isalnum():  # as most terms and names are, and every character set reads them alike
            return [data.decode()]
        return detection.term_readings(data, self.charset or self.legacy_charset)

    def read(self, data: bytes) -> str:
        return data.decode() if data.isalnum() else self.readings(data)[0]

    def write(self, text: str) -> bytes:
        return charsets.encode(text, self.charset) if self.charset else text.encode()

    def diagnostic(self, error: Diagnostic) -> Fields:
        """Some clients read addinfo only under a VisibleString's tag, so it has that one, as in Zebra."""
        text = error.addinfo[:_LONGEST_ADDINFO]
        is_ascii = self.version == 2 or text.isascii()
        addinfo = ("visible", codec.visible(text) if is_ascii else self.write(text))
        return {"set": oids.BIB1_DIAGNOSTICS, "condition": error.condition.value, "addinfo": addinfo}

    def diagnostics(self, error: Diagnostic) -> list[Choice]:
        return [("default", self.diagnostic(error))]
