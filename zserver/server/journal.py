"""The log, with its one line for each request."""

import logging

from zserver.catalogue import Entry
from zserver.search import pqf

log = logging.getLogger("zserver.requests")


def note(entry: Entry) -> None:
    if log.isEnabledFor(logging.INFO):
        query = pqf.write(entry.query)[:1000] if entry.query else None
        log.info(
            "%s %s %r hits=%s %s", entry.client.address, entry.service, query, entry.hits, entry.refusal or ""
        )
