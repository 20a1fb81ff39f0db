"""Item fields for a Present, written without parsing the inventory.

A stored item is prepared as its kind, which many items share, and its own values. A view has the general code
write each kind once, with blanks for those values. The prepared bytes are part of the stored format.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from itertools import compress
from operator import attrgetter, itemgetter

from zserver.inventory.model import HoldingGroup, Item
from zserver.marc.record import DELIMITER, Field

# An item's status and place may depend on the shared values, but only on the presence of its own.
_SHARED = "library location temporary_library temporary_location status policy subfields".split()
_OWN = "barcode item_id call_number copy due_date enumeration chronology description public_note".split()
_shared_values, _own_values = attrgetter(*_SHARED), attrgetter(*_OWN)
_DIGITS = "0123456789"
_BLANK = re.compile(b"\0([0-9])")
_BLANK_WITH_TWIN = re.compile(b"\x1f(.)\0.*\x1f\\1|\x1f(.).*\x1f\\2\0")
_MOST_KINDS = 2000
_NO_KIND = "-"

Template = tuple[bytes, Callable[[list[bytes]], object]]  # a format, and what picks the values for its blanks


def prepared(group: HoldingGroup) -> bytes:
    """A line for each item."""
    return "\n".join([_line(item, group.holding.call_number) for item in group.items]).encode()


def _line(item: Item, call_number: str) -> str:
    """`call_number` is its holding's."""
    shared, own = _shared_values(item), list(_own_values(item))
    own[_OWN.index("call_number")] = item.call_number or call_number
    if not "".join([*shared, *own]).isprintable():  # a value could be taken for a separator
        return _NO_KIND
    kind = DELIMITER.join([*shared, "".join(compress(_DIGITS, own))])
    return "\x1c".join([kind, *filter(None, own)])


class Templates:
    def __init__(self, tag: str, write: Callable[[Item], Field | None]) -> None:
        """`write` gives None for an item that the view does not send."""
        self.tag = tag.encode()
        self._write = write
        self._template = lru_cache(_MOST_KINDS)(self._new_template)

    def filled(self, groups: list[bytes]) -> list[bytes] | None:
        """The data of each prepared item's field. None if one of them has no template."""
        fields = []
        for line in b"\n".join(groups).split(b"\n"):
            if line:
                values = line.split(b"\x1c")
                if not (template := self._template(values[0])):
                    return None
                fields.append(template[0] % template[1](values))
        return fields

    def _new_template(self, kind: bytes) -> Template | None:
        if kind.decode() == _NO_KIND:
            return None
        *shared, present = kind.decode().split(DELIMITER)
        item = Item()
        vars(item).update(zip(_SHARED, shared, strict=True))
        vars(item).update({_OWN[int(digit)]: f"\0{at}" for at, digit in enumerate(present, 1)})
        if not (field := self._write(item)):
            return None
        if _BLANK_WITH_TWIN.search(text := field[1].encode()):
            return None  # equal values under one code are written once, which blanks cannot show
        blanks = list(map(int, _BLANK.findall(text)))
        return _BLANK.sub(b"%b", text.replace(b"%", b"%%")), itemgetter(*blanks) if blanks else lambda _: ()
