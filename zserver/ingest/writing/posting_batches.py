"""Postings on their way to the store. Workers serialize and merge them, to spare the one writer."""

import marshal
from collections.abc import Collection, Iterable
from enum import Enum
from itertools import repeat
from typing import Any, NamedTuple

from zserver.indexing import positions, terms
from zserver.indexing.terms import Bucket
from zserver.store import bitmaps
from zserver.store.writer import PostingColumns


class Action(Enum):
    PUT = 1
    TAKE = 2
    WITHDRAW = 3  # take, also from earlier batches: a record changed again before its postings were written


PostingBatch = tuple[Action, bytes]


class PostingGroup(NamedTuple):
    """All batches for one block and one letter: by field class, and in the order in which they came."""

    block: int
    letter: str
    batches: dict[int, list[PostingBatch]]


def serialized(value: Any) -> bytes:
    """Five times as fast as pickle, and only our processes read it. Later versions seek shared objects."""
    return marshal.dumps(value, 2)


def deserialized(data: bytes) -> Any:
    return marshal.loads(data)


def gathered(batches: Iterable[PostingBatch]) -> tuple[Bucket, Bucket]:
    """What to take away, and what to put in after that."""
    taken: Bucket = {}
    put: Bucket = {}
    for action, data in batches:
        bucket: Bucket = deserialized(data)
        if action == Action.WITHDRAW:
            for text in bucket.keys() & put.keys():
                put[text] = bitmaps.pack(bitmaps.unpack(put[text]) - bitmaps.unpack(bucket[text]))
                if not put[text]:
                    del put[text]
        held = put if action == Action.PUT else taken
        for text in bucket.keys() & held.keys():
            bucket[text] = held[text] + bucket[text]
        held.update(bucket)
    return taken, put


def with_words(block: int, letter: str, packs: Collection[bytes]) -> list[tuple[str, Collection[bytes]]]:
    """The packed postings with their letter. Those of positions also give those of their words."""
    if letter != terms.POSITIONS:
        return [(letter, packs)]
    return [(terms.WORD, positions.numbers_of_each(block, packs)), (letter, packs)]


def as_columns(group: PostingGroup) -> bytes:
    """Serialized, for `read_columns`: the postings to take away and to put in, in the table's order."""
    block, letter, batches = group
    taken, put = dict[int, Bucket](), dict[int, Bucket]()
    for field in sorted(batches):
        taken[field], put[field] = gathered(batches.pop(field))
    return serialized([tuple(_in_order(block, letter, buckets)) for buckets in (taken, put)])


def _in_order(block: int, letter: str, buckets: dict[int, Bucket]) -> PostingColumns:
    """It empties `buckets`, which are by field class."""
    texts, fields, packs = list[str](), list[int](), list[bytes]()
    for field in list(buckets):
        texts += (bucket := buckets.pop(field))
        fields += repeat(field, len(bucket))
        packs += bucket.values()
    order = sorted(range(len(texts)), key=texts.__getitem__)
    texts, fields = list(map(texts.__getitem__, order)), list(map(fields.__getitem__, order))
    columns = PostingColumns([], [], [])
    for lead, own in with_words(block, letter, list(map(packs.__getitem__, order))):
        columns.terms.extend([lead + text for text in texts])
        columns.fields.extend(fields)
        columns.bitmaps.extend(bitmaps.encoded(own))
    return columns


def read_columns(data: bytes) -> tuple[PostingColumns, PostingColumns]:
    taken, put = deserialized(data)
    return PostingColumns(*taken), PostingColumns(*put)
