"""`zserver info`: what a store holds."""

import re
import time
from collections import Counter
from collections.abc import Iterator

from zserver.config import Settings
from zserver.indexing.mapping_file import configured_mapping, with_rules
from zserver.ingest.loader import existing_database
from zserver.ingest.sync import configured_feeds
from zserver.inventory.model import Inventory
from zserver.store import BulkReader, Store, schema
from zserver.store.rows import FeedStatus

_FORMATS = {
    "marc21": "MARC 21 records",
    "authority": "MARC 21 authority records",
    "unimarc": "UNIMARC records",
    "unimarc_authority": "UNIMARC authority records",
}


def lines(store: Store, settings: Settings, name: str | None) -> Iterator[str]:
    mapping = configured_mapping(settings.search.mapping)
    with store.bulk_reading() as reader:
        databases = [existing_database(reader.databases(), name)] if name else reader.databases()
        yield f"Store {store.name}: format {schema.CURRENT}, {reader.size() / 1e6:,.1f} MB"
        for database in databases:
            own = settings.database(database.name)
            also = [*own.aliases, *(f"{database.name}/{campus}" for campus in own.campuses)]
            yield f"\nDatabase {database.name} ({own.access}){', also as ' if also else ''}{', '.join(also)}"
            records = {_FORMATS[form]: count for form, count in reader.formats(database.id).items()}
            counts = (records or {"records": 0}) | _inventory(reader, database.id)
            yield from (
                f"{count:>12,} {_of_one(what) if count == 1 else what}" for what, count in counts.items()
            )
            if with_rules(reader.layout(database.id).mapping, ()) != mapping:
                yield (
                    "Its index is by another mapping than the settings give: "
                    f"run `zserver reindex --database {database.name}` with them"
                )
        yield from _feeds(reader.feed_statuses(), settings, name)


def _feeds(statuses: list[FeedStatus], settings: Settings, name: str | None) -> Iterator[str]:
    """Apart from the databases, since a feed may fail before its database exists."""
    for status in statuses:
        if name and status.database.casefold() != name.casefold():
            continue
        yield f"\nFeed of {status.database}: {status.feed}"
        yield f"  Last success: {_moment(status.last_success) if status.last_success else 'never'}"
        yield (
            f"  Last pass:    {_moment(status.last_attempt)}: {status.added:,} added, "
            f"{status.changed:,} changed, {status.deleted:,} deleted, {status.set_aside:,} set aside"
        )
        if status.last_error:
            yield f"  Last error:   {status.last_error}"
    known = {(one.database.casefold(), one.feed) for one in statuses}
    for database, kind in configured_feeds(settings, name):
        if (database.casefold(), kind.name) not in known:
            yield f"\nFeed of {database}: {kind.name}\n  No pass has ended yet"


def _of_one(what: str) -> str:
    """The first plural in a heading is its noun. A library's name comes after it, and stays as it is."""
    return re.sub(r"s\b", "", what, count=1).replace("record that are", "record that is")


def _moment(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


def _inventory(reader: BulkReader, database: int) -> dict[str, int]:
    counts: Counter[str] = Counter()
    libraries: Counter[str] = Counter()
    for stored in (one for batch in reader.all_records(database) for one in batch if one.inventory):
        held = Inventory.parse(stored.inventory)
        counts["records that are suppressed"] += bool(held.suppressed_by)
        counts["holdings"] += len(held.holding_groups(lambda _: True))
        counts["electronic resources"] += len(held.resources)
        counts["representations"] += len(held.representations)
        counts["records with a shared id"] += bool(held.network_id or held.community_id)
        counts["items"] += len(held.items)
        libraries.update(f"items in {item.library or 'no library'}" for item in held.items)
    return {**+counts, **dict(sorted(libraries.items()))}
