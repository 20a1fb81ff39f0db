"""Cutting a stream into records, for the forms that write one field to a line."""

from collections.abc import Callable, Iterable, Iterator

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def split(
    chunks: Iterable[bytes], max_size: int, begins: Callable[[bytes, bytes], bool]
) -> Iterator[tuple[int, bytes]]:
    """Each record with its byte offset. One past `max_size` comes cut short, but still past it.

    `begins` is given a record's first line and a later one, and says whether that begins another.
    """
    held: list[bytes] = []
    start = size = 0
    for offset, line in _lines(chunks, max_size):
        if not line.strip(b" \t\0\x1a"):
            continue
        if held and begins(held[0], line):
            yield start, b"\n".join(held)
            held = []
        if not held:
            start, size = offset, -1
        if size <= max_size:
            held.append(line)
            size += len(line) + 1
    if held:
        yield start, b"\n".join(held)


def _lines(chunks: Iterable[bytes], max_size: int) -> Iterator[tuple[int, bytes]]:
    held, start, position = b"", 0, 0
    for chunk in chunks:
        *ended, rest = chunk.replace(b"\r", b"\n").split(b"\n")
        for piece in ended:
            position += len(piece) + 1
            yield start, (held + piece).removeprefix(_BYTE_ORDER_MARK)
            held, start = b"", position
        position += len(rest)
        if len(held) <= max_size:
            held += rest
    yield start, held
