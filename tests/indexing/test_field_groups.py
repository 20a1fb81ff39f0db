"""A load analyses fields in groups, and a search checks them one at a time. The two must agree."""

from collections import defaultdict

from hypothesis import given, settings
from hypothesis import strategies as st

from zserver.indexing.field_groups import groups
from zserver.indexing.fields import FieldView, context_of
from zserver.indexing.indexer import Indexer
from zserver.indexing.mapping import mapping_from
from zserver.indexing.mapping_file import configured_mapping
from zserver.marc.record import Record
from zserver.store import StoredRecord, bitmaps

MAPPING = mapping_from(configured_mapping(None))
LEADER = "00000nam a2200000 i 4500"
TAGS = "001 008 020 035 050 082 100 200 245 264 500 505 650 700 776 856".split()
WORDS = [
    *"The river rivers l'eau d’été & - ... C++ U.S. e-mail al-adab Müller 1,000 中国 الكتاب".split(),
    *["<<Der>>", "\x98Le\x9c", "fast", "editor", "1999", "QA76.73", "(OCoLC)12", "x" * 70, ""],
]
texts = st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).map(" ".join)
subfields = st.tuples(st.sampled_from([*"aaabchtxe2", ""]), texts).map(lambda both: "\x1f" + "".join(both))
contents = st.tuples(st.sampled_from(["  ", "10", "14", " 7", ""]), st.lists(subfields, max_size=4))
fields = contents.map(lambda both: both[0] + "".join(both[1]))


def reading_of(columns, row):
    return {at: column[row] for at, column in columns.items()}


@settings(max_examples=300, deadline=None)
@given(st.sampled_from(["marc21", "unimarc"]), st.sampled_from(TAGS), st.sets(fields, max_size=12))
def test_a_group_gives_what_each_field_gives_alone(marc_format, tag, some):
    format_rules = MAPPING.formats[marc_format]
    if not (rules := format_rules.tags.get(tag)):
        return
    context = context_of(format_rules, Record(LEADER, []))
    keys, words = defaultdict(list), {}
    for group in groups(rules, tag, context, some):
        for (selector, bit, kind), positions in group.plan.keys:
            for column in group.values(selector, positions, kind.joins_subfields):
                for data, value in zip(group.fields, column, strict=True):
                    keys[data].append((kind, bit, value))
        for own in group.words():
            for row, data in enumerate(own.fields):
                readings = [
                    [reading_of(one, row) for one in all_] for all_ in (own.readings, own.distinct_readings)
                ]
                words[data] = own.plan.subfields, own.plan.lines, reading_of(own.filing, row), *readings
    for data in some:
        view = FieldView(rules, (tag, data, context))
        assert keys[data] == list(view.key_values())
        if not view.plan.subfields:
            assert data not in words
            continue
        plan, (subfields, lines, filing, readings, distinct) = view.plan, words[data]
        assert (subfields, lines, filing) == (plan.subfields, plan.lines, view.filing)
        assert (readings, distinct) == (view.readings, view.distinct_readings())


def postings_of(records):
    indexer = Indexer(MAPPING)
    for number, own in records.items():
        indexer.add_record(StoredRecord(number, "", "marc21", b""), Record(LEADER, own))
    return {
        (key, text, member)
        for key, bucket in indexer.finished().items()
        for text, packed in bucket.items()
        for member in bitmaps.unpack(packed)
    }


@settings(max_examples=150, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from(["245", "650", "700"]), fields), min_size=1, max_size=12), st.data()
)
def test_a_record_s_postings_do_not_depend_on_its_batch(shared, data):
    """They are derived again when the record changes, to be taken away."""
    records = dict(enumerate(data.draw(st.lists(st.lists(st.sampled_from(shared), max_size=8), max_size=4))))
    alone = set().union(*(postings_of({number: own}) for number, own in records.items()))
    assert postings_of(records) == alone
