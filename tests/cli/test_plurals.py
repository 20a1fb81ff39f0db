"""A message that counts one thing says so in the singular."""

from tests.support.marc import titled
from zserver.wording import counted


def test_counted():
    assert [counted(count, "record") for count in (0, 1, 2000)] == ["0 records", "1 record", "2,000 records"]
    assert [counted(count, "copy", "copies") for count in (1, 2)] == ["1 copy", "2 copies"]


def test_info(sqlite_library):
    sqlite_library.load(titled("a", "Atlas"))
    sqlite_library.load("record_id,barcode,library\na,1,Arts\n")
    sqlite_library.run("suppress", "a")
    assert [line.strip() for line in sqlite_library.run("info").splitlines()[-5:]] == [
        "1 MARC 21 record",
        "1 record that is suppressed",
        "1 holding",
        "1 item",
        "1 item in Arts",
    ]


def test_an_incomplete_export(sqlite_library, tmp_path):
    sqlite_library.load(b"".join(titled(name, "Atlas") for name in "abc"))
    (export := tmp_path / "one.mrc").write_bytes(titled("a", "Atlas"))
    assert "it has 1 record, and" in sqlite_library.run("load", "--replace-all", str(export), status=1)
