"""Postings on their way to the store. Workers serialize and merge them, to spare the one writer."""

import marshal
from collections import defaultdict
from collections.abc import Iterable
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


def with_words(block: int, letter: str, bucket: Bucket) -> list[tuple[str, Bucket]]:
    """The bucket with its letter. A bucket of positions also gives the bucket of its words."""
    if letter != terms.POSITIONS:
        return [(letter, bucket)]
    words = dict(zip(bucket, positions.numbers_of_each(block, bucket.values()), strict=True))
    return [(terms.WORD, words), (letter, bucket)]


def as_columns(group: PostingGroup) -> bytes:
    """Serialized, for `read_columns`: the postings to take away and to put in, in the table's order."""
    block, letter, batches = group
    taken, put = (defaultdict[str, PostingColumns](lambda: PostingColumns([], [], [])) for _ in range(2))
    for field in sorted(batches):
        for by_letter, whole in zip((taken, put), gathered(batches.pop(field)), strict=True):
            for lead, bucket in with_words(block, letter, whole):
                columns = by_letter[lead]
                columns.terms.extend([lead + text for text in bucket])
                columns.fields.extend(repeat(field, len(bucket)))
                columns.bitmaps.extend(bitmaps.encoded(bucket.values()))
    return serialized([tuple(_by_term([*one.values()])) for one in (taken, put)])


def _by_term(parts: list[PostingColumns]) -> PostingColumns:
    """Joins the parts, each sorted. Words and positions have the same texts, so one sort does for both."""
    first = parts[0].terms
    order = sorted(range(len(first)), key=first.__getitem__)
    joined = PostingColumns([], [], [])
    for part in parts:
        joined.terms.extend(map(part.terms.__getitem__, order))
        joined.fields.extend(map(part.fields.__getitem__, order))
        joined.bitmaps.extend(map(part.bitmaps.__getitem__, order))
    return joined


def read_columns(data: bytes) -> tuple[PostingColumns, PostingColumns]:
    taken, put = deserialized(data)
    return PostingColumns(*taken), PostingColumns(*put)
