"""Loading, deleting and reindexing records."""

from zserver.ingest.loader import Loader, Observer, Tally
from zserver.ingest.reindex import reindex

__all__ = ["Loader", "Observer", "Tally", "reindex"]
