"""A client's identity, and the log entry for each request."""

from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_network

from zserver.config import Settings
from zserver.diagnostics import Diagnostic
from zserver.query.tree import Query

_LONGEST_NAME = 60


@dataclass
class Client:
    address: str
    partner: str | None = None  # known by its login, or else by its address
    password_hash: str | None = None  # the hash that the partner's login was checked against
    is_owner: bool = False  # the operator, who has the store itself and may search every database
    software: str = ""  # as it names itself

    @property
    def is_logged_in(self) -> bool:
        return self.password_hash is not None

    def log_out(self, settings: Settings) -> None:
        self.partner, self.password_hash = settings.partner_at(self.address), None

    def updatable(self, settings: Settings) -> set[str]:
        """The databases that it may change, casefolded. An address is not proof enough."""
        partner = settings.partners.get(self.partner or "") if self.is_logged_in else None
        return {settings.database_name(name).casefold() for name in (partner.may_update if partner else ())}

    def name_software(self, name: str) -> None:
        self.software = "".join(filter(str.isprintable, name[:_LONGEST_NAME])).strip()

    def has_old_password(self, settings: Settings) -> bool:
        partner = settings.partners.get(self.partner) if self.partner and self.is_logged_in else None
        return partner is not None and partner.password_hash != self.password_hash


OWNER = Client("local", is_owner=True)


@dataclass(slots=True)
class LogEntry:
    protocol: str
    service: str
    client: Client
    databases: Sequence[str] = ()
    query: Query | None = None
    hits: int | None = None
    records: Sequence[str] = ()  # the syntax of each that was sent
    surrogates: Sequence[Diagnostic] = ()  # sent in place of records
    refusal: Diagnostic | None = None
    seconds: float = 0.0


def source_of(address: str) -> str:
    """The key for per-address limits. For IPv6 it is the /64, since one subscriber has all of that."""
    return str(ip_network((address, 64), strict=False)) if ":" in address else address
