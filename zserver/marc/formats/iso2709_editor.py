"""Changes a few fields of an assembled record without decoding the others, which saves a Present time."""

from collections.abc import Mapping, Sequence, Set
from itertools import compress, count

from zserver.marc.formats import iso2709
from zserver.marc.formats.iso2709 import END_OF_FIELD, ENTRY_SIZE, LEADER_SIZE
from zserver.marc.record import Field


class Editor:
    """Like `iso2709.read`, it ignores the lengths that the record gives. Fields are numbered from 0."""

    __slots__ = ("_head", "_unchanged", "tags", "values")

    def __init__(self, data: bytes) -> None:
        self.values = values = data.split(END_OF_FIELD)  # only this class changes them
        self._head = values[0]
        del values[0], values[-1]
        self.tags = list(iso2709.tags_in(self._head[LEADER_SIZE:]))
        self._unchanged = len(values)  # the first fields, whose directory entries stay as they are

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
            if at < self._unchanged:
                self._unchanged = at

    def add(self, tags: Sequence[bytes], values: Sequence[bytes], at: int | None = None) -> int:
        """Gives the first one's number. By default it follows the last field whose tag is not greater."""
        own = self.tags
        if at is None:
            at, first = len(own), tags[0]
            while at and own[at - 1] > first:
                at -= 1
        own[at:at], self.values[at:at] = tags, values
        if at < self._unchanged:
            self._unchanged = at
        return at

    def joined(self) -> bytes:
        known = self._head[LEADER_SIZE : LEADER_SIZE + self._unchanged * ENTRY_SIZE]
        return iso2709.joined(self._head[:LEADER_SIZE], self.tags, self.values, known)


def patch_to_add(data: bytes, tags: Sequence[bytes], values: Sequence[bytes]) -> bytes:
    """What `patched` needs to add these fields: where to cut, a new leader, and the directory's new end."""
    editor = Editor(data)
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
