"""What the store hands out and takes in."""

from typing import NamedTuple

# Record numbers come in blocks, each owned by one database. Part of the stored format.
BLOCK_SIZE = 32_768


class Database(NamedTuple):
    id: int
    name: str
    revision: int  # grows whenever the layout changes, so that readers know when theirs is stale


class Layout(NamedTuple):
    """How a database's index is built."""

    mapping: str  # as JSON
    blocks: tuple[int, ...]
    field_classes: dict[int, frozenset[str]]  # the indexes that each class feeds


class StoredRecord(NamedTuple):
    number: int
    id: str
    format: str
    marc: bytes  # ISO 2709 in UTF-8
