"""The PROXY protocol, versions 1 and 2, by which a balancer tells whose connection it passes on."""

import asyncio
import socket
from ipaddress import ip_address

_SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
_LONGEST_LINE = 107
_ADDRESS_SIZES = {1: 4, 2: 16}  # by the family


async def client_address(connection: socket.socket) -> str | None:
    """None for the balancer's own connection. ValueError if there is no sound header; EOFError if it ends.

    Nothing past the header is read, since a TLS handshake may follow.
    """
    loop = asyncio.get_running_loop()

    async def read(size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := await loop.sock_recv(connection, size - len(data))):
                raise EOFError
            data += more
        return data

    head = await read(6)
    if head == _SIGNATURE[:6]:
        head += await read(10)
        body = await read(int.from_bytes(head[14:]))
        if not head.startswith(_SIGNATURE) or head[12] not in (0x20, 0x21):
            raise ValueError
        size = _ADDRESS_SIZES.get(head[13] >> 4)
        return str(ip_address(body[:size])) if size and head[12] == 0x21 else None
    if head != b"PROXY ":
        raise ValueError
    while not head.endswith(b"\r\n") and len(head) < _LONGEST_LINE:
        head += await read(1)
    match head.decode("ascii").split(" "):
        case ["PROXY", "TCP4" | "TCP6", address, _, _, last] if last.endswith("\r\n"):
            return str(ip_address(address))
        case ["PROXY", family, *_] if family.strip() == "UNKNOWN" and head.endswith(b"\r\n"):
            return None
    raise ValueError
