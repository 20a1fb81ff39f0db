"""Opening an input file, telling its form from its content, and cutting it into records."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from enum import Enum
from io import BufferedReader, RawIOBase
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from zserver.errors import Failure
from zserver.marc import iso2709, marcxml, mnemonic

STDIN = "-"
MAX_RECORD_SIZE = 16 << 20
_CHUNK = 1 << 18
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}


class Form(Enum):
    ISO2709 = "ISO 2709"
    XML = "MARCXML"
    MNEMONIC = "MarcEdit"


class RawRecord(NamedTuple):
    file: str
    ordinal: int  # from 1
    offset: int  # in bytes, after any decompression
    form: Form
    data: bytes

    @property
    def position(self) -> str:
        return f"{self.file}: record {self.ordinal} at byte {self.offset}"


class _Counting(RawIOBase):
    def __init__(self, file: IO[bytes], on_read: Callable[[int], None]) -> None:
        self._file = file
        self._on_read = on_read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._on_read(len(data))
        return len(data)


def size_of(file: str) -> int | None:
    """None for a stream. Failure if the file cannot be read, so that a typo shows before a load begins."""
    if file == STDIN:
        return None
    try:
        path = Path(file)
        if path.is_fifo():
            return None
        with path.open("rb"):
            return path.stat().st_size
    except OSError as error:
        raise Failure(f"cannot read {file}: {error.strerror}") from None


def raw_records(file: str, on_read: Callable[[int], None]) -> Iterator[RawRecord]:
    """`on_read` is told of each stretch of the file that has been read, in bytes."""
    name = "standard input" if file == STDIN else file
    try:
        with ExitStack() as stack:
            opened = sys.stdin.buffer if file == STDIN else stack.enter_context(Path(file).open("rb"))
            stream = BufferedReader(_Counting(opened, on_read), _CHUNK)
            magic = stream.peek(8)
            for mark, decompress in _DECOMPRESSORS.items():
                if magic.startswith(mark):
                    stream = stack.enter_context(decompress(stream))
            # read1 hands over all that came before any damage; read would drop it.
            yield from _cut(name, iter(lambda: stream.read1(_CHUNK), b""))
    except (OSError, EOFError, lzma.LZMAError, zlib.error, Failure) as error:
        raise Failure(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None


def _cut(name: str, chunks: Iterator[bytes]) -> Iterator[RawRecord]:
    head = b""
    while len(head) < iso2709.MAX_RECORD_SIZE and (chunk := next(chunks, None)):
        head += chunk
    if marcxml.looks_like(head):
        form, split = Form.XML, marcxml.split
    elif iso2709.looks_like(head):
        form, split = Form.ISO2709, iso2709.split
    elif mnemonic.looks_like(head):
        form, split = Form.MNEMONIC, mnemonic.split
    else:
        raise Failure("it is neither ISO 2709 nor MARCXML" if head.strip() else "it is empty")
    ordinal = 0
    for ordinal, (offset, data) in enumerate(split(chain([head], chunks), MAX_RECORD_SIZE), 1):
        yield RawRecord(name, ordinal, offset, form, data)
    if not ordinal:
        raise Failure("it is XML, but holds no MARC records")
