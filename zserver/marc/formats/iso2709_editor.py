"""Changes a few fields of an assembled record without decoding the others, which saves a Present time."""

from collections.abc import Mapping, Sequence, Set
from itertools import compress, count

from zserver.marc.formats import iso2709
from zserver.marc.formats.iso2709 import END_OF_FIELD, ENTRY_SIZE, LEADER_SIZE, MAX_FIELD_SIZE
from zserver.marc.record import Field


class FieldEditor:
    """Like `iso2709.read`, it ignores the lengths that the record gives. Fields are numbered from 0."""

    __slots__ = ("_head", "tags", "values")

    def __init__(self, data: bytes) -> None:
        self.values = values = data.split(END_OF_FIELD)  # only this class changes them
        self._head = values[0]
        del values[0], values[-1]
        self.tags = list(iso2709.tags_in(self._head[LEADER_SIZE:]))

    def with_tags(self, tags: Set[bytes]) -> list[tuple[int, Field]]:
        """Each with its number."""
        found = []
        for at in compress(count(), map(tags.__contains__, self.tags)):
            found.append((at, (self.tags[at].decode(), self.values[at].decode())))
        return found

    def beyond_ascii(self) -> list[tuple[int, Field]]:
        """The fields that are not ASCII, each with its number."""
        if b"".join(self.values).isascii():
            return []
        others = [(at, value) for at, value in enumerate(self.values) if not value.isascii()]
        return [(at, (self.tags[at].decode(), value.decode())) for at, value in others]

    def change(self, changes: Mapping[int, str | None]) -> None:
        """`changes` has the new data for fields, by their numbers. None removes a field."""
        for at in sorted(changes, reverse=True):
            if (text := changes[at]) is None:
                del self.tags[at], self.values[at]
            else:
                self.values[at] = text.encode()

    def add(self, tags: Sequence[bytes], values: Sequence[bytes]) -> int:
        """Gives the first one's number. It follows the last field whose tag is not greater than its own."""
        own = self.tags
        at = len(own)
        while at and own[at - 1] > tags[0]:
            at -= 1
        own[at:at], self.values[at:at] = tags, values
        return at

    def joined(self) -> bytes:
        return iso2709.joined(self._head[:LEADER_SIZE], self.tags, self.values)


def added(data: bytes, tag: bytes, values: Sequence[bytes]) -> bytes:
    """As `FieldEditor.add`, for fields that go near the end. It reads only the entries after them."""
    body = END_OF_FIELD.join(values)
    grown = len(body) + 1
    if (size := len(data) + grown + ENTRY_SIZE * len(values)) > MAX_FIELD_SIZE:  # a length may not fit
        (editor := FieldEditor(data)).add([tag] * len(values), values)
        return editor.joined()
    at = end = data.index(END_OF_FIELD)
    while at > LEADER_SIZE and data[at - ENTRY_SIZE : at - 9] > tag:
        at -= ENTRY_SIZE
    offset = start = int(data[at + 7 : at + 12]) if at < end else len(data) - end - 2
    head = b"%05d%b%05d%b" % (size, data[5:12], end + 1 + ENTRY_SIZE * len(values), data[17:at])
    for value in values:
        head += b"%b%04d%05d" % (tag, length := len(value) + 1, offset)
        offset += length
    for later in range(at, end, ENTRY_SIZE):
        head += b"%b%05d" % (data[later : later + 7], int(data[later + 7 : later + 12]) + grown)
    return b"".join((head, data[end : end + start + 1], body, data[end + start :]))


def patch_to_add(data: bytes, tags: Sequence[bytes], values: Sequence[bytes]) -> bytes:
    """What `patched` needs to add these fields: where to cut, a new leader, and the directory's new end."""
    editor = FieldEditor(data)
    at = editor.add(tags, values)
    head = editor.joined().partition(END_OF_FIELD)[0]
    entry, directory_end = LEADER_SIZE + at * ENTRY_SIZE, data.index(END_OF_FIELD)
    cut = directory_end + 1 + at + sum(map(len, editor.values[:at]))
    return b"%d\x1e%d\x1e%d\x1e%b\x1e%b" % (len(data), entry, cut, head[:LEADER_SIZE], head[entry:])


def patched(data: bytes, patch: bytes, values: bytes) -> bytes | None:
    """`values` are joined by field terminators. None if the patch is for a record of another size."""
    size, entry, given_cut, leader, entries = patch.split(END_OF_FIELD)
    if int(size) != len(data):
        return None
    before = data[data.index(END_OF_FIELD) : (cut := int(given_cut))]
    return b"".join((leader, data[LEADER_SIZE : int(entry)], entries, before, values, data[cut - 1 :]))
