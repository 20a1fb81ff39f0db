"""Who is asking, and the note that is made of each request."""

from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_network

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


def source_of(address: str) -> str:
    """What limits count by. One IPv6 subscriber has a whole /64."""
    return str(ip_network((address, 64), strict=False)) if ":" in address else address
