"""Building a database's index afresh, by the mapping that the settings now give."""

from functools import partial

from zserver.config import Settings
from zserver.ingest.index_updates import PendingIndex, work_out
from zserver.ingest.loader import BATCH_RECORDS, Observer, existing_database
from zserver.ingest.workers import Workers
from zserver.search.mapping_file import configured_mapping
from zserver.store import BLOCK_SIZE, Store


def reindex(store: Store, settings: Settings, name: str, observer: Observer | None = None) -> int:
    """All in one transaction, so servers answer from the old index until the new one is whole."""
    observer = observer or Observer()
    mapping = configured_mapping(settings.search.mapping)
    count = 0
    with store.writing(observer.waiting) as writer, Workers() as workers:
        database = existing_database(writer, settings.database_name(name)).id
        writer.clear_index(database, mapping)
        index = PendingIndex(writer, database)
        batches = (
            writer.records_between(low, low + BATCH_RECORDS)
            for block in writer.layout(database).blocks
            for low in range(block * BLOCK_SIZE, (block + 1) * BLOCK_SIZE, BATCH_RECORDS)
        )
        current = None
        for batch, delta in workers.map(partial(work_out, mapping, ()), filter(None, batches)):
            block = batch[0].number // BLOCK_SIZE
            if block != current or index.is_full:
                index.write()
            current = block
            index.add(delta, ())
            count += len(batch)
            observer.advanced(len(batch))
        index.write()
    return count
