"""Admission control: the allow and deny lists, and the limits on connections."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from zserver.catalogue.client import Client, source_of
from zserver.config import Settings
from zserver.server import counters
from zserver.server.counters import Counters
from zserver.transport.channel import CloseReason

Address = IPv4Address | IPv6Address
Refusal = tuple[CloseReason, str]


def address_of(text: str) -> Address:
    address = ip_address(text.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def is_among(address: Address, networks: Iterable[IPv4Network | IPv6Network]) -> bool:
    return any(address in network for network in networks)


def denial(client: Client, settings: Settings) -> Refusal | None:
    """Why the client may not be connected under these settings, if it may not."""
    server, address = settings.server, address_of(client.address)
    if is_among(address, server.deny) or (server.allow and not is_among(address, server.allow)):
        return CloseReason.SECURITY, f"connections from {address} are not allowed"
    if client.has_old_password(settings):
        return CloseReason.SECURITY, f"the password of {client.partner} has changed: log in again"
    return None


def refusal(address: Address, settings: Settings, counts: Counters) -> Refusal | None:
    limits = settings.limits
    if denied := denial(Client(str(address)), settings):
        return denied
    if counts.total(counters.OPEN) >= limits.connections:
        return CloseReason.RESOURCES, f"the server has its {limits.connections} connections: try again later"
    most = limits.connections_per_address
    if counts.total(counters.address_cell(source_of(str(address)))) >= most:
        return CloseReason.RESOURCES, f"one address may have {most} connections at most"
    return None


def count(address: Address, counts: Counters, change: int) -> None:
    counts.add(counters.OPEN, change)
    counts.add(counters.address_cell(source_of(str(address))), change)
