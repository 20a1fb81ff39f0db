"""The log, as text or JSON, with its one line for each request."""

import json
import logging
import sys
import time
import traceback
from collections.abc import Callable
from functools import lru_cache
from json.encoder import encode_basestring

from zserver.catalogue import LogEntry
from zserver.config.settings import LogSettings
from zserver.query import pqf

_LONGEST_VALUE = 2000
_NAMES = "protocol address partner database query hits records diagnostic addinfo ms exception".split()


def _quoted(text: str) -> str:
    """Quote a client's text where needed, so that it cannot forge a log line or control a terminal."""
    if not text.isprintable():
        return json.dumps(text).replace("\x7f", "\\u007f")
    return text if text and not (" " in text or '"' in text or "=" in text) else encode_basestring(text)


class _Format:
    """A line is a start, the milliseconds of its time, a heading, pairs of a name and a value, and an end."""

    def __init__(self, is_json: bool) -> None:
        self._is_json = is_json
        self.quote: Callable[[str], str] = json.dumps if is_json else _quoted
        self.names = {name: f', "{name}": ' if is_json else f" {name}=" for name in _NAMES}
        self.end = "}" if is_json else ""
        self.start = lru_cache(maxsize=1)(self._start)
        self.request_heading = lru_cache(maxsize=200)(self._request_heading)

    def _start(self, seconds: int) -> str:
        return '{"time": "' * self._is_json + time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))

    def heading(self, level: str, message: str, **texts: str | None) -> str:
        given = {name: text for name, text in texts.items() if text is not None}
        pairs = "".join(self.names[name] + self.quote(text) for name, text in given.items())
        if self._is_json:
            return f'Z", "level": "{level.lower()}", "message": {json.dumps(message)}{pairs}'
        return f"Z {level} {message if message.isprintable() else _quoted(message)}{pairs}"

    def _request_heading(
        self, service: str, protocol: str, address: str, partner: str | None, databases: str
    ) -> str:
        return self.heading(
            "INFO", service, protocol=protocol, address=address, partner=partner, database=databases or None
        )

    def line(self, moment: float, text: str) -> str:
        return f"{self.start(int(moment))}.{int(moment % 1 * 1000):03}{text}{self.end}"


_format, _stream, _logs_requests = _Format(is_json=False), sys.stderr, False


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        trace = "".join(traceback.format_exception(*record.exc_info)) if record.exc_info else None
        heading = _format.heading(record.levelname, record.getMessage(), exception=trace)
        return _format.line(record.created, heading)


def configure(settings: LogSettings) -> None:
    global _format, _stream, _logs_requests
    _format, _stream, _logs_requests = _Format(settings.format == "json"), sys.stderr, settings.requests
    handler = logging.StreamHandler(_stream)
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("zserver").setLevel(logging.INFO)


def write(entry: LogEntry) -> None:
    """Log a request. This bypasses `logging`, which would add a tenth to the time of a small request."""
    if not _logs_requests:
        return
    client, names, databases = entry.client, _format.names, "+".join(entry.databases)[:_LONGEST_VALUE]
    text = _format.request_heading(entry.service, entry.protocol, client.address, client.partner, databases)
    if entry.query:
        text += names["query"] + _format.quote(pqf.write(entry.query)[:_LONGEST_VALUE])
    if entry.hits is not None:
        text += f"{names['hits']}{entry.hits}"
    if entry.records:
        text += f"{names['records']}{len(entry.records)}"
    if refusal := entry.refusal:
        addinfo = _format.quote(refusal.addinfo[:_LONGEST_VALUE])
        text += f"{names['diagnostic']}{refusal.condition.value}{names['addinfo']}{addinfo}"
    text += f"{names['ms']}{round(entry.seconds * 100_000) / 100}"
    try:  # noqa: SIM105
        _stream.write(_format.line(time.time(), text) + "\n")
    except (OSError, ValueError):
        pass  # a log that cannot be written must not stop the service
