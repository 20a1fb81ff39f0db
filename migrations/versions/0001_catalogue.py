"""Databases, records with their inventory, and the bitmap index."""

from alembic import op
from sqlalchemy import Column, ForeignKey, Integer, LargeBinary, Text, text

revision = "0001"
down_revision = None

Key = Text().with_variant(Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "databases",
        Column("id", Integer, primary_key=True),
        Column("name", Key, nullable=False, unique=True),
        Column("revision", Integer, nullable=False),
        Column("next_number", Integer, nullable=False),
    )
    op.create_table(
        "mappings",
        Column("database_id", Integer, ForeignKey("databases.id"), primary_key=True, autoincrement=False),
        Column("mapping", Text, nullable=False),
    )
    op.create_table(
        "blocks",
        Column("block", Integer, primary_key=True, autoincrement=False),
        Column("database_id", Integer, ForeignKey("databases.id"), nullable=False),
    )
    op.create_table(
        "field_classes",
        Column("database_id", Integer, ForeignKey("databases.id"), primary_key=True),
        Column("field", Integer, primary_key=True),
        Column("indexes", Text, nullable=False),
        Column("place", Text, nullable=False),
    )
    op.create_table(
        "records",
        Column("number", Integer, primary_key=True, autoincrement=False),
        Column("id", Key, nullable=False),
        Column("format", Text, nullable=False),
        Column("marc", LargeBinary, nullable=False),
        Column("inventory", Text),
        Column("database_id", Integer, nullable=False),
        Column("source", LargeBinary),
    )
    op.create_index("records_by_id", "records", ["database_id", "id"], unique=True)
    op.create_table(
        "sort_keys",
        Column("number", Integer, primary_key=True, autoincrement=False),
        *(
            Column(key, Text)
            for key in ("title", "author", "year", "call_number", "lc", "dewey", "id", "shelves")
        ),
    )
    op.create_table(
        "inventory_keys",
        Column("database_id", Integer, primary_key=True),
        Column("key", Key, primary_key=True),
        Column("number", Integer, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "suppressions", Column("database_id", Integer, primary_key=True), Column("id", Key, primary_key=True)
    )
    op.create_table(
        "sync_marks",
        Column("database_id", Integer, primary_key=True),
        Column("source", Key, primary_key=True),
        Column("key", Key, primary_key=True),
        Column("mark", Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "postings",
        Column("block", Integer, primary_key=True),
        Column("term", Key, primary_key=True),
        Column("field", Integer, primary_key=True),
        Column("bitmap", LargeBinary, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "vocabulary",
        Column("database_id", Integer, primary_key=True),
        Column("word", Key, primary_key=True),
        Column("stem", Key),
        Column("sound", Key),
        sqlite_with_rowid=False,
    )
    for key in ("stem", "sound"):
        known = text(f"{key} IS NOT NULL")
        op.create_index(
            f"vocabulary_by_{key}",
            "vocabulary",
            [key, "database_id"],
            sqlite_where=known,
            postgresql_where=known,
        )
    if op.get_bind().dialect.name == "postgresql":
        # A typical record is just past the size at which PostgreSQL starts to compress and move values.
        for table in ("records", "postings"):
            op.execute(f"ALTER TABLE {table} SET (toast_tuple_target = 8160)")
        # The positions of a common word are long, and each change of a record would compress them afresh.
        op.execute("ALTER TABLE postings ALTER bitmap SET STORAGE EXTERNAL")
