"""The log, as text or JSON, with its one line for each request."""

import json
import logging
import sys
import time
import traceback

from zserver.catalogue import Entry
from zserver.config.settings import LogSettings
from zserver.search import pqf

_LONGEST_VALUE = 2000
_requests = logging.getLogger("zserver.requests")


def _stamp(seconds: float) -> str:
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(seconds))}.{int(seconds % 1 * 1000):03}Z"


def _shown(value: object) -> str:
    """A client's text must not forge a line, or steer a terminal."""
    text = str(value)
    if text.isprintable() and text and not (" " in text or '"' in text or "=" in text):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable()).replace("\x7f", "\\u007f")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        values: dict[str, object] = dict(getattr(record, "values", {}))
        if record.exc_info:
            values["exception"] = "".join(traceback.format_exception(*record.exc_info))
        stamp, message = _stamp(record.created), record.getMessage()
        if self._as_json:
            return json.dumps(
                {"time": stamp, "level": record.levelname.lower(), "message": message, **values}
            )
        pairs = (f"{name}={_shown(value)}" for name, value in values.items())
        return " ".join(
            [stamp, record.levelname, message if message.isprintable() else _shown(message), *pairs]
        )


def configure(settings: LogSettings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("zserver").setLevel(logging.INFO)
    _requests.setLevel(logging.INFO if settings.requests else logging.WARNING)


def note(entry: Entry) -> None:
    if not _requests.isEnabledFor(logging.INFO):
        return
    refusal = entry.refusal
    values = {
        "protocol": entry.protocol,
        "address": entry.client.address,
        "partner": entry.client.partner,
        "database": "+".join(entry.databases)[:_LONGEST_VALUE] or None,
        "query": entry.query and pqf.write(entry.query)[:_LONGEST_VALUE],
        "hits": entry.hits,
        "records": entry.records or None,
        "diagnostic": refusal and refusal.condition.value,
        "addinfo": refusal and refusal.addinfo[:_LONGEST_VALUE],
        "ms": round(entry.seconds * 1000, 2),
    }
    _requests.info(
        entry.service, extra={"values": {name: value for name, value in values.items() if value is not None}}
    )
