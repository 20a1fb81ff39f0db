"""The tables. docs/architecture.md explains them, and migrations/ creates them."""

from sqlalchemy import Column, Double, ForeignKey, Index, Integer, LargeBinary, MetaData, Table, Text, text

metadata = MetaData()

# Compared byte by byte on both engines, whatever PostgreSQL's locale.
Key = Text().with_variant(Text(collation="C"), "postgresql")

databases = Table(
    "databases",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Key, nullable=False, unique=True),
    Column("revision", Integer, nullable=False),
    Column("next_number", Integer, nullable=False),
)

mappings = Table(
    "mappings",
    metadata,
    Column("database_id", ForeignKey("databases.id"), primary_key=True, autoincrement=False),
    Column("mapping", Text, nullable=False),
)

hiding_settings = Table(
    "hiding_settings",
    metadata,
    Column("database_id", ForeignKey("databases.id"), primary_key=True),
    Column("hiding", Integer, primary_key=True),
    Column("settings", Text, nullable=False),
)

# The databases that `zserver migrate` has still to reindex.
pending_reindexes = Table(
    "pending_reindexes",
    metadata,
    Column("database_id", ForeignKey("databases.id"), primary_key=True, autoincrement=False),
)

blocks = Table(
    "blocks",
    metadata,
    Column("block", Integer, primary_key=True, autoincrement=False),
    Column("database_id", ForeignKey("databases.id"), nullable=False),
)

field_classes = Table(
    "field_classes",
    metadata,
    Column("database_id", ForeignKey("databases.id"), primary_key=True),
    Column("field", Integer, primary_key=True),
    Column("indexes", Text, nullable=False),
    Column("place", Text, nullable=False),
)

# The big tables go without foreign keys: PostgreSQL would check them row by row in a load.
records = Table(
    "records",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("id", Key, nullable=False),
    Column("format", Text, nullable=False),
    Column("marc", LargeBinary, nullable=False),
    Column("inventory", Text),
    Column("database_id", Integer, nullable=False),
    Column("source_bytes", LargeBinary),
    Column("withheld", Text),
    Column("hiding", Integer, nullable=False, server_default="0"),
    Index("records_by_id", "database_id", "id", unique=True),
)

sort_keys = Table(
    "sort_keys",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("title", Text),
    Column("author", Text),
    Column("year", Text),
    Column("call_number", Text),
    Column("lc", Text),
    Column("dewey", Text),
    Column("id", Text),
    Column("shelves", Text),
    Column("facets", Text),
    Column("holding_fields", LargeBinary),
    Column("shaped_copies", LargeBinary),
)

# From a barcode, an item id, a holdings id or a network id to the record whose inventory has it,
# and from a link to a host to the part that has it.
inventory_keys = Table(
    "inventory_keys",
    metadata,
    Column("database_id", Integer, primary_key=True),
    Column("key", Key, primary_key=True),
    Column("number", Integer, primary_key=True),
    sqlite_with_rowid=False,
)

# What `zserver suppress` has hidden. They go by id, so that they outlast the record.
suppressions = Table(
    "suppressions",
    metadata,
    Column("database_id", Integer, primary_key=True),
    Column("id", Key, primary_key=True),
)

# For each row that `zserver sync` has read, enough to tell whether it has changed since.
sync_marks = Table(
    "sync_marks",
    metadata,
    Column("database_id", Integer, primary_key=True),
    Column("source", Key, primary_key=True),
    Column("key", Key, primary_key=True),
    Column("mark", Text, nullable=False),
    sqlite_with_rowid=False,
)

oai_identifiers = Table(
    "oai_identifiers",
    metadata,
    Column("database_id", Integer, primary_key=True),
    Column("identifier", Key, primary_key=True),
    Column("record_id", Key, nullable=False),
    Column("harvest", Integer, nullable=False),
    Column("digest", Text, nullable=False),
    # With the database in it, a planner that expects few rows would read it to find an identifier.
    Index("oai_identifiers_by_record", "record_id"),
    sqlite_with_rowid=False,
)

# What partners have changed, each with the whole record and its inventory as they were before.
record_changes = Table(
    "record_changes",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("time", Double, nullable=False),
    Column("partner", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("record_id", Text, nullable=False),
    Column("marc", LargeBinary),
    Column("inventory", Text),
    Column("database_id", Integer, nullable=False),
)

# By name, since a feed may fail before its database exists.
feed_statuses = Table(
    "feed_statuses",
    metadata,
    Column("database_name", Text, primary_key=True),
    Column("feed", Text, primary_key=True),
    Column("last_attempt", Double, nullable=False),
    Column("last_success", Double),
    Column("added", Integer, nullable=False),
    Column("changed", Integer, nullable=False),
    Column("deleted", Integer, nullable=False),
    Column("set_aside", Integer, nullable=False),
    Column("last_error", Text, nullable=False),
)

postings = Table(
    "postings",
    metadata,
    Column("block", Integer, primary_key=True),
    Column("term", Key, primary_key=True),
    Column("field", Integer, primary_key=True),
    Column("bitmap", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

vocabulary = Table(
    "vocabulary",
    metadata,
    Column("database_id", Integer, primary_key=True),
    Column("word", Key, primary_key=True),
    Column("stem", Key),
    Column("sound", Key),
    *(
        Index(f"vocabulary_by_{key}", key, "database_id", sqlite_where=known, postgresql_where=known)
        for key, known in (("stem", text("stem IS NOT NULL")), ("sound", text("sound IS NOT NULL")))
    ),
    sqlite_with_rowid=False,
)
