"""A large sort that starts from the index's prefixes must give the order of a whole sort."""

import json
import random

import pytest

from tests.support.marc import fixed_field, titled
from zserver.indexing.mapping_file import INDEX_VERSION
from zserver.indexing.terms import SORT_PREFIX
from zserver.query.tree import SortKey, Term
from zserver.search import searcher, sorting
from zserver.store import BLOCK_SIZE, Reader

KEYS = [SortKey(name, descending=down) for name in ("title", "author", "year") for down in (False, True)]
# Shorter than a prefix, as long, and longer, with spaces at its edge and in several scripts.
STARTS = [
    "a",
    "a b",
    "ab",
    "abc",
    "abc d",
    "abcd",
    "abcde",
    "1",
    "19 4",
    "Éb",
    "ёж",
    "كتاب",
    "中国文学史",
    "𠮷",
    "zz",
]


@pytest.fixture(autouse=True)
def small_sets_are_large(monkeypatch):
    for name, value in {"_LARGE": 50, "_SAMPLE": 30, "_EARLIEST": 20}.items():
        monkeypatch.setattr(sorting, name, value)
    monkeypatch.setattr(searcher, "_WORTH_PREFIXES", 10)


def records(numbers, seed):
    chance = random.Random(seed)

    def text():
        return chance.choice(STARTS) + chance.choice(["", "", "b", " z"])

    for at in numbers:
        optional = [fixed_field(str(chance.randrange(1990, 2010))), f"100 1# $a{text()}"]
        yield titled(f"r{at}", text(), "500 ## $aatlas", *(one for one in optional if chance.random() < 0.8))


def assert_first_records_are_those_of_a_whole_sort(library):
    def both(snapshot, key):
        found = snapshot.search(["Default"], Term("atlas"))
        first = list(snapshot.sort([found], [key]).order)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sorting, "_LARGE", 10**9)
            return first, list(snapshot.sort([found], [key]).order)

    with library.catalogue() as catalogue:
        for key in KEYS:
            first, whole = catalogue.read(lambda snapshot, key=key: both(snapshot, key))
            assert 10 < len(first) < len(whole) / 2
            assert first == whole[: len(first)], key


@pytest.fixture
def keys_read(monkeypatch):
    """For each sort, the number of records whose keys the store had to compare."""
    counts, original = [], Reader.with_sort_key

    def counting(reader, numbers, *rest):
        counts.append(len(numbers))
        return original(reader, numbers, *rest)

    monkeypatch.setattr(Reader, "with_sort_key", counting)
    return counts


def test_prefixes_follow_every_change(library, keys_read):
    library.load(*records(range(100), 1))
    library.sql(f"UPDATE databases SET next_number = next_number + {BLOCK_SIZE - 150}")
    library.load(*records(range(100, 200), 2))
    assert_first_records_are_those_of_a_whole_sort(library)
    library.load(*records(range(0, 200, 2), 3))
    library.run("delete", *(f"r{at}" for at in range(0, 200, 7)))
    library.run("suppress", *(f"r{at}" for at in range(1, 200, 14)))
    assert_first_records_are_those_of_a_whole_sort(library)
    assert len(keys_read) == 2 * len(KEYS)
    assert max(keys_read) < 70
    library.run("check")


def test_a_block_with_too_many_prefixes_has_its_keys_read(library, keys_read):
    others = (titled(f"o{at}", f"{at:04}") for at in range(1000))
    library.load(*records(range(200), 1), *others)
    assert_first_records_are_those_of_a_whole_sort(library)
    assert keys_read[0] == 200


def test_the_first_records_fill_a_page_though_the_very_first_is_in_the_sample(library, monkeypatch):
    monkeypatch.setattr(sorting, "_SAMPLE", 10)
    monkeypatch.setattr(sorting, "_EARLIEST", 100)
    library.load(*(titled(f"r{at}", f"{at:04} atlas") for at in range(1200)))

    def first_and_all(snapshot):
        found = snapshot.search(["Default"], Term("atlas"))
        return list(snapshot.sort([found], [SortKey("title")]).order), list(found.numbers())

    with library.catalogue() as catalogue:
        first, whole = catalogue.read(first_and_all)
    assert 10 <= len(first) < len(whole) / 2
    assert first == whole[: len(first)]


def test_an_older_index_has_no_prefixes(library):
    library.load(*records(range(200), 1))
    [(mapping,)] = library.sql("SELECT mapping FROM mappings")
    older = json.dumps(json.loads(mapping) | {"version": INDEX_VERSION - 1}).replace("'", "''")
    library.sql(f"UPDATE mappings SET mapping = '{older}'")
    library.sql(f"DELETE FROM postings WHERE substr(term, 1, 1) = '{SORT_PREFIX}'")
    assert_first_records_are_those_of_a_whole_sort(library)
