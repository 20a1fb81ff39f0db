"""HTTP/1.1 over a channel, by h11. SRU, the web page and the admin port are each a Handler."""

import asyncio
import base64
import gzip
import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from email.utils import formatdate
from functools import partial
from http import HTTPStatus
from urllib.parse import parse_qsl, unquote, urlsplit

import h11

from zserver.config import Limits
from zserver.scheduling.scheduler import Job, Scheduler
from zserver.scheduling.waiting import run_in_thread
from zserver.transport.channel import Channel, CloseReason

log = logging.getLogger(__name__)

_FORM, _XML = "application/x-www-form-urlencoded", "text/xml"
_LONGEST_HEAD = 1 << 17  # a GET with a thousand ISBNs
_MOST_PARAMETERS = 100
_SMALLEST_COMPRESSED, _LARGEST_COMPRESSED_INLINE = 1400, 100_000  # bytes
_ACCEPTS_GZIP = re.compile(r"(?i)(?:^|,)\s*gzip\s*(?:$|,|;\s*q=(?!0(?:\.0*)?\s*(?:$|,)))")
_CLOSE_STATUSES = {
    CloseReason.RESOURCES: HTTPStatus.SERVICE_UNAVAILABLE,
    CloseReason.SECURITY: HTTPStatus.FORBIDDEN,
}


@dataclass
class Request:
    method: str
    path: str
    parameters: dict[str, str]  # from the URL and from a form
    headers: dict[str, str]  # by names in lower case
    address: str
    is_secure: bool
    xml: bytes = b""  # a body that is not a form

    def origin(self, usual_port: int) -> tuple[str, int]:
        """The host and port as the client knows them, which behind Docker are not ours."""
        named = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\])(?::([0-9]{1,5}))?", self.headers.get("host", ""))
        return (named[1], int(named[2] or usual_port)) if named else ("localhost", usual_port)

    @property
    def software(self) -> str:
        """The first name in User-Agent. The rest can tell one reader's browser from another's."""
        name = re.split(r"[^\w.-]", self.headers.get("user-agent", ""), maxsplit=1)[0]
        return "Web browser" if name == "Mozilla" else name

    @property
    def login(self) -> tuple[str, str] | None:
        scheme, _, token = self.headers.get("authorization", "").partition(" ")
        try:
            pair = _text(base64.b64decode(token)) if scheme.lower() == "basic" else None
        except ValueError:
            return None
        return None if pair is None else (pair.partition(":")[0], pair.partition(":")[2])


@dataclass
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def plain(cls, status: HTTPStatus, text: str = "") -> "Response":
        return cls(f"{text or status.phrase}\n".encode(), status=status)


Handler = Callable[[Request], Response]
CHALLENGE = {"WWW-Authenticate": 'Basic realm="zserver", charset="UTF-8"'}


def _text(data: bytes, code_page: str = "cp1252") -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(code_page, "replace")


def _parameters(encoded: bytes, code_page: str) -> dict[str, str]:
    pairs = parse_qsl(encoded.decode("latin-1"), True, encoding="latin-1", max_num_fields=_MOST_PARAMETERS)
    return {_text(name.encode("latin-1")): _text(value.encode("latin-1"), code_page) for name, value in pairs}


def _compressed(response: Response, accepted: str) -> Response:
    if len(response.body) < _SMALLEST_COMPRESSED or not _ACCEPTS_GZIP.search(accepted):
        return response
    compress = partial(gzip.compress, response.body, compresslevel=1)
    body = run_in_thread(compress) if len(response.body) > _LARGEST_COMPRESSED_INLINE else compress()
    headers = {**response.headers, "Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
    return replace(response, body=body, headers=headers)


class HttpConnection:
    """Answers one connection's requests, one at a time."""

    def __init__(
        self,
        channel: Channel,
        scheduler: Scheduler,
        handler: Handler,
        limits: Limits,
        address: str,
        is_secure: bool,
        code_page: str = "cp1252",
    ) -> None:
        self._code_page = code_page  # of parameters that are not UTF-8
        self.partial_bytes = 0
        self._channel = channel
        self._scheduler = scheduler
        self._handler = handler
        self._limits = limits
        self._origin = (address, is_secure)
        self._parser = h11.Connection(h11.SERVER, min(limits.request_size, _LONGEST_HEAD))
        self._head: h11.Request | None = None
        self._body = bytearray()
        self._answering: Job | None = None
        self._is_last = False

    @property
    def is_busy(self) -> bool:
        return bool(self._answering)

    def receive(self, data: bytes) -> None:
        if not self._is_last:
            self.partial_bytes += len(data)
            self._parser.receive_data(data)
            self._advance()

    def finish(self, reason: CloseReason, message: str, grace: float = 1.0) -> None:
        if self._answering:
            self._is_last = True
            asyncio.get_running_loop().call_later(grace, self._close)
        elif reason in _CLOSE_STATUSES and not self._is_last:
            self._refuse(Response.plain(_CLOSE_STATUSES[reason], message))
        else:
            self._close()

    def abandon(self) -> None:
        self._is_last = True
        if self._answering:
            self._answering.cancel()

    def _close(self) -> None:
        self.abandon()
        self._channel.close()

    def _advance(self) -> None:
        job = None
        try:
            while not self._answering and not self._is_last:
                event = self._parser.next_event()
                if isinstance(event, h11.Request):
                    self._head, self._body = event, bytearray()
                    if self._parser.they_are_waiting_for_100_continue:
                        proceed = h11.InformationalResponse(status_code=100, headers=[])
                        self._channel.send(self._parser.send(proceed))
                elif isinstance(event, h11.Data):
                    self._body += event.data
                elif isinstance(event, h11.EndOfMessage) and self._head:
                    self.partial_bytes = len(self._parser.trailing_data[0])
                    job = self._answering = Job(self._scheduler, self._answer, self._head)
                else:
                    break
                declared = int(dict(self._head.headers).get(b"content-length", 0)) if self._head else 0
                if max(declared, len(self._body)) > self._limits.request_size:
                    self._refuse(Response.plain(HTTPStatus.REQUEST_ENTITY_TOO_LARGE))
        except h11.RemoteProtocolError as error:
            self._refuse(Response.plain(HTTPStatus(error.error_status_hint)))
        # While answering a request, read only until the next begins: enough to notice a client that hangs up.
        if not self._is_last:
            self._channel.set_reading(not (self._answering and self.partial_bytes))
            if job:
                self._scheduler.start(job)

    def _refuse(self, response: Response) -> None:
        self._is_last = True
        self._send(response)
        self._close()

    def _answer(self, head: h11.Request) -> None:
        self._channel.wait_until_drained()
        try:
            response = self._response(head)
        except Exception:
            log.exception("Could not answer an HTTP request")
            response = Response.plain(HTTPStatus.INTERNAL_SERVER_ERROR)
        self._answering = None
        self._send(response)
        if self._is_last or self._parser.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
            self._close()
        else:
            self._parser.start_next_cycle()
            self._head = None
            self._advance()

    def _response(self, head: h11.Request) -> Response:
        headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
        if head.method not in (b"GET", b"HEAD", b"POST"):
            return Response(b"", status=HTTPStatus.METHOD_NOT_ALLOWED, headers={"Allow": "GET, HEAD, POST"})
        kind, body = headers.get("content-type", _FORM).lower(), bytes(self._body)
        if body and not kind.startswith((_FORM, _XML)):
            return Response.plain(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"A POST must be {_FORM} or {_XML}")
        form, xml = (b"", body) if kind.startswith(_XML) else (body, b"")
        try:
            url = urlsplit(head.target.decode("latin-1"))
            parameters = _parameters(url.query.encode("latin-1"), self._code_page)
            parameters |= _parameters(form, self._code_page)
        except ValueError:
            return Response.plain(HTTPStatus.BAD_REQUEST)
        request = Request(head.method.decode(), unquote(url.path), parameters, headers, *self._origin, xml)
        return _compressed(self._handler(request), headers.get("accept-encoding", ""))

    def _send(self, response: Response) -> None:
        if self._parser.our_state not in (h11.IDLE, h11.SEND_RESPONSE):
            return
        headers = {
            "Date": formatdate(usegmt=True),
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",  # availability changes, and some of it is only for partners
            "X-Content-Type-Options": "nosniff",
            **({"Connection": "close"} if self._is_last else {}),
            **response.headers,
        }
        status = response.status
        head = h11.Response(status_code=status, reason=status.phrase, headers=list(headers.items()))
        data = self._parser.send(head)
        if not (self._head and self._head.method == b"HEAD"):
            data += self._parser.send(h11.Data(response.body))
        self._channel.send(data + self._parser.send(h11.EndOfMessage()))
