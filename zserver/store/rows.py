"""The rows that the store returns and accepts."""

from typing import NamedTuple

# Record numbers come in blocks, each owned by one database. Part of the stored format.
BLOCK_SIZE = 65_536


class Database(NamedTuple):
    id: int
    name: str
    revision: int  # grows when its layout changes, or what may be seen of it, so that readers know


class FieldClass(NamedTuple):
    indexes: frozenset[str]  # those that it feeds
    place: str  # for terms of holdings and items: where they stand


class IndexLayout(NamedTuple):
    """How a database's index is built."""

    mapping: str  # as JSON
    blocks: tuple[int, ...]
    field_classes: dict[int, FieldClass]
    hiding: dict[int, str]  # the hiding settings that its records were stored under, as JSON


class StoredRecord(NamedTuple):
    number: int
    id: str
    format: str
    marc: bytes  # ISO 2709 in UTF-8: only what is public
    inventory: str | None = None  # as JSON
    # Answering a client does not usually read these two.
    withheld: str | None = None  # the rest of the record, as JSON
    hiding: int = 0  # the hiding settings that split the record, by their key in the layout
    # These two are prepared for a Present, which alone reads them.
    holding_fields: bytes | None = None
    shaped_copies: bytes | None = None


class FeedStatus(NamedTuple):
    """Times are when a pass began, in seconds since 1970. The counts and the error are the last pass's."""

    database: str
    feed: str  # sql, oai or folder
    last_attempt: float
    last_success: float | None
    added: int
    changed: int
    deleted: int
    set_aside: int
    last_error: str  # empty if it succeeded


class RecordChange(NamedTuple):
    """A partner's change to a record, or the operator's undoing of one."""

    number: int
    time: float  # in seconds since 1970
    partner: str
    action: str
    record_id: str
    marc: bytes | None  # the whole record before it, if there was one
    inventory: str | None


class Pairing(NamedTuple):
    """What an OAI-PMH identifier stands for."""

    record_id: str
    harvest: int  # the last that brought it, or 0 if only a file has
    digest: str = ""  # of the record as it was last harvested
