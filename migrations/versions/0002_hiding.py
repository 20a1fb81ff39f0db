"""Each record keeps what is withheld of it, and notes the hiding settings that it has met.

Each feed notes how its last pass went, and OAI-PMH identifiers are paired with record ids.
Records have facet values, prepared holdings fields and shaped copies, and partners' changes are kept.
"""

from alembic import op
from sqlalchemy import Column, Double, ForeignKey, Integer, LargeBinary, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("records", Column("withheld", Text))
    op.add_column("records", Column("hiding", Integer, nullable=False, server_default="0"))
    # A sync of the older release that is still running must fail, and not go on storing private text as
    # public. Its servers never read this column.
    op.execute("ALTER TABLE records RENAME COLUMN source TO source_bytes")
    op.create_table(
        "hiding_settings",
        Column("database_id", Integer, ForeignKey("databases.id"), primary_key=True),
        Column("hiding", Integer, primary_key=True),
        Column("settings", Text, nullable=False),
    )
    op.create_table(
        "pending_reindexes",
        Column("database_id", Integer, ForeignKey("databases.id"), primary_key=True, autoincrement=False),
    )
    op.create_table(
        "feed_statuses",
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
    op.add_column("sort_keys", Column("facets", Text))
    op.add_column("sort_keys", Column("holding_fields", LargeBinary))
    op.add_column("sort_keys", Column("shaped_copies", LargeBinary))
    op.create_table(
        "record_changes",
        Column("number", Integer, primary_key=True, autoincrement=False),
        Column("time", Double, nullable=False),
        Column("partner", Text, nullable=False),
        Column("action", Text, nullable=False),
        Column("record_id", Text, nullable=False),
        Column("marc", LargeBinary),
        Column("inventory", Text),
        Column("database_id", Integer, nullable=False),
    )
    key = Text().with_variant(Text(collation="C"), "postgresql")
    op.create_table(
        "oai_identifiers",
        Column("database_id", Integer, primary_key=True),
        Column("identifier", key, primary_key=True),
        Column("record_id", key, nullable=False),
        Column("harvest", Integer, nullable=False),
        Column("digest", Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("oai_identifiers_by_record", "oai_identifiers", ["record_id"])
    op.execute("INSERT INTO hiding_settings SELECT id, 0, '{}' FROM databases")
    op.execute("INSERT INTO pending_reindexes SELECT id FROM databases")
