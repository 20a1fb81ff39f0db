"""Who is asking, and the note that is made of each request."""

from collections.abc import Sequence
from dataclasses import dataclass

from zserver.diagnostics import Diagnostic
from zserver.search.query import Query


@dataclass
class Client:
    address: str
    partner: str | None = None
    is_owner: bool = False  # has the store itself, so no database is closed to it
    processor_time: float = 0.0  # in seconds, spent on its work that has ended


@dataclass(slots=True)
class Entry:
    protocol: str
    service: str
    client: Client
    databases: Sequence[str] = ()
    query: Query | None = None
    hits: int | None = None
    records: int = 0
    refusal: Diagnostic | None = None
    seconds: float = 0.0
