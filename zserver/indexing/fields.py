"""Analyses one MARC field by the mapping, into words, passages and keys.

Indexing and checking a candidate both follow the plans that are made here. See also `field_groups`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from zserver.indexing import text
from zserver.indexing.keys import KeyType
from zserver.indexing.mapping import FormatRules, Index, IndexRule, TagRules
from zserver.indexing.selectors import LEADER, Selector, meets
from zserver.marc.record import DELIMITER, Record

# One way to split a field into words: those of each subfield, by its position.
Reading = dict[int, list[str]]
# Which of a format's `when` conditions a record meets.
Context = frozenset[tuple[str, int, str]]
# All that decides a field's terms: its tag, its data and its record's context.
Occurrence = tuple[str, str, Context]
# All that decides a field's plan: its indicators, its subfield codes, and which conditions it does not meet.
Signature = tuple[str, str, tuple[int, ...]]

_NO_CONTEXT: Context = frozenset()
_positions = lru_cache(maxsize=10_000)(Selector.positions)


@dataclass(frozen=True, slots=True)
class Passage:
    """Subfields that some indexes read as one text. Each mask is a subset of the one before it."""

    positions: tuple[int, ...]
    mask: int  # the indexes that find phrases in it
    whole_mask: int  # those in which it counts as a complete field
    listed_mask: int  # those whose Scan lists it


@dataclass(frozen=True, slots=True)
class Line:
    """Subfields whose words get consecutive positions, for phrases and proximity."""

    subfields: dict[int, int]  # each with the mask of the indexes that it feeds
    breaks: dict[int, list[Index]]  # for a subfield, the indexes in which no phrase continues into it

    def holds(self, passage: Passage) -> bool:
        return _is_within(passage.positions, tuple(self.subfields)) and not any(
            index.mask & passage.mask for at in passage.positions[1:] for index in self.breaks.get(at, ())
        )


@dataclass(frozen=True, eq=False, slots=True)
class FieldPlan:
    """How to index any field with a given tag, indicators and subfield codes."""

    subfields: dict[int, int]  # those indexed as text, each with its mask of indexes
    lines: list[Line]  # one through every subfield; more without those that a passage skips, such as 245 $h
    passages: list[Passage]
    keys: list[tuple[IndexRule, tuple[int, ...]]]
    headings: list[Passage]  # those of the passages that count as a complete field
    in_headings: set[int]  # the subfields of titles, names and subjects


def context_of(rules: FormatRules, record: Record) -> Context:
    if not rules.whens:
        return _NO_CONTEXT
    return frozenset([when for when in rules.whens if meets(record, *when)])


def leader_of(record: Record) -> str:
    """The leader with its lengths zeroed, so that many records share one value."""
    return f"00000{record.leader[5:12]}00000{record.leader[17:]}"


def linked_tag(data: str) -> str:
    """The tag in an 880's $6, under which the 880 is indexed."""
    return data.partition("\x1f6")[2][:3]


def occurrences(rules: FormatRules, record: Record) -> list[Occurrence]:
    context = context_of(rules, record)
    fields = [(LEADER, leader_of(record)), *record.fields]
    return [(tag if tag != "880" else linked_tag(data), data, context) for tag, data in fields]


def fields_for(mask: int, rules: FormatRules, record: Record) -> list[tuple[int, TagRules, Occurrence]]:
    """The occurrences that may feed the indexes, each with its place in the record."""
    feeding, context = rules.feeding(mask), context_of(rules, record)
    found = [(0, feeding[LEADER], (LEADER, leader_of(record), context))] if LEADER in feeding else []
    for number, (tag, data) in enumerate(record.fields, 1):
        if tag == "880":
            tag = linked_tag(data)
        if tag in feeding:
            found.append((number, feeding[tag], (tag, data, context)))
    return found


def is_control(tag: str) -> bool:
    return tag < "010" or tag == LEADER


def pieces_of(tag: str, data: str) -> list[str]:
    """Split a field into its indicators, then each subfield with its code in front."""
    return ["", "a" + data] if is_control(tag) else data.split(DELIMITER)


def codes_of(pieces: Sequence[str]) -> str:
    codes = ""
    for piece in pieces[1:]:
        codes += piece[0] if piece else " "
    return codes


def chosen(selector: Selector, pieces: Sequence[str]) -> tuple[int, ...]:
    """The positions of the subfields that it selects in a field with one of its tags."""
    return _positions(selector, pieces[0][:2], codes_of(pieces)) if selector.holds(pieces) else ()


def signature_of(rules: TagRules, context: Context, pieces: Sequence[str]) -> Signature:
    unmet: tuple[int, ...] = ()
    if rules.conditional:
        unmet = _unmet(rules, context, *[piece for piece in pieces[1:] if piece.startswith(rules.tested)])
    return pieces[0][:2], codes_of(pieces), unmet


def values(selector: Selector, pieces: Sequence[str], positions: Sequence[int], joined: bool) -> list[str]:
    """The text of the selected subfields. If `joined`, a value runs until the first code repeats."""
    if selector.constants:
        return list(selector.constants) if positions else []
    found: list[str] = []
    for at in positions:
        value = selector.prefix + pieces[at][1:][selector.characters]
        if joined and pieces[at][0] != pieces[positions[0]][0]:
            found[-1] += " " + value
        else:
            found.append(value)
    return found


class FieldView:
    """One field's words, headings and keys."""

    __slots__ = ("filing", "pieces", "plan", "readings", "title")

    def __init__(self, rules: TagRules, occurrence: Occurrence) -> None:
        tag, data, context = occurrence
        self.pieces = pieces = pieces_of(tag, data)
        signature = signature_of(rules, context, pieces)
        self.plan = plan_of(rules, signature)
        joined: Reading = {}
        wordless: tuple[int, ...] = ()
        for at in self.plan.subfields:
            joined[at] = words = text.words(pieces[at][1:])
            if not words:  # a subfield of only punctuation must not break a phrase
                wordless += (at,)
        if wordless:
            self.plan = plan_of(rules, signature, wordless)
        # The field with and without its article, and with apostrophes both dropped and as spaces.
        self.readings = [joined]
        self.filing = joined
        self.title: tuple[int, str] | None = None  # the subfield that had an article, and the rest of it
        if not self.plan.subfields:
            return
        count = 0 if rules.article_indicator is None else nonfiling(rules, pieces[0])
        if count or not text.is_plain(data):
            self._add_readings(count)

    def _add_readings(self, nonfiling: int) -> None:
        first = min(self.plan.subfields)
        variants = [folded := {at: text.fold(self.pieces[at][1:]) for at in self.filing}]
        rest = text.without_article(self.pieces[first][1:], nonfiling)
        if rest and (words := text.words(rest)):
            self.title = (first, rest)
            self.filing = {**self.filing, first: words}
            self.readings.append(self.filing)
            variants.append({**folded, first: text.fold(rest)})
        if text.APOSTROPHE in "".join(folded.values()):
            self.readings += [
                dict(zip(one, map(text.split, variant.split("\n")), strict=True))
                for one in variants
                for variant in text.apostrophe_variants("\n".join(one.values()))
            ]

    def distinct_readings(self) -> list[Reading]:
        """The readings, except those that are an earlier one without its first words."""
        first, *rest = self.plan.subfields
        found = self.readings[:1]
        for new in self.readings[1:]:
            if not any(
                old[first][-len(new[first]) :] == new[first] and all(old[at] == new[at] for at in rest)
                for old in found
            ):
                found.append(new)
        return found

    def passages(self, mask: int) -> Iterator[tuple[Passage, list[list[str]]]]:
        """Each reading of each passage that the indexes have here, as the words of its subfields."""
        for passage in self.plan.passages:
            if passage.mask & mask:
                for reading in self.readings:
                    yield passage, [reading[at] for at in passage.positions]

    def heading(self, passage: Passage, reading: Reading) -> str:
        if len(passage.positions) == 1:
            return " ".join(reading[passage.positions[0]])
        words: list[str] = []
        for at in passage.positions:
            words += reading[at]
        return " ".join(words)

    def key_values(self) -> Iterator[tuple[KeyType, int, str]]:
        """Each value that is to be a key, with its kind and the bit of its index."""
        for (selector, bit, kind), positions in self.plan.keys:
            assert kind
            for value in values(selector, self.pieces, positions, kind.joins_subfields):
                yield kind, bit, value


def nonfiling(rules: TagRules, indicators: str) -> int:
    at = rules.article_indicator
    count = "" if at is None else indicators[at : at + 1]
    return int(count) if "0" <= count <= "9" else 0


@lru_cache(maxsize=2000)
def _unmet(rules: TagRules, context: Context, *tested: str) -> tuple[int, ...]:
    return tuple(
        at
        for at, selector in enumerate(rules.conditional)
        if not selector.holds(("", *tested)) or (selector.when and selector.when not in context)
    )


@lru_cache(maxsize=20_000)
def plan_of(rules: TagRules, signature: Signature, wordless: tuple[int, ...] = ()) -> FieldPlan:
    indicators, codes, conditions = signature
    unmet = [rules.conditional[at] for at in conditions]
    masks: dict[tuple[int, ...], list[int]] = defaultdict(lambda: [0, 0, 0])
    keys = []
    short_forms = [set(short.positions(indicators, codes)) for short in rules.short_forms]
    for rule in rules.rules:
        selector = rule.selector
        picked = () if selector in unmet else selector.positions(indicators, codes)
        if not rule.kind:
            picked = tuple(at for at in picked if at not in wordless)
        if not picked:
            continue
        if rule.kind:
            keys.append((rule, picked))
            continue
        for positions in [(at,) for at in picked] if selector.each else [picked]:
            _set_bit(masks[positions], rule.bit, 1 if selector.words_only else 3)
            for short in () if selector.words_only else short_forms:
                if positions[0] in short:
                    _set_bit(masks[tuple(at for at in positions if at in short)], rule.bit, 2)
    passages = [Passage(positions, *bits) for positions, bits in masks.items()]
    subfields = dict.fromkeys(sorted({at for positions in masks for at in positions}), 0)
    for passage in passages:
        for at in passage.positions:
            subfields[at] |= passage.mask
    lines = [_line(rules, subfields, passages, 0)]
    for passage in passages:
        if not any(line.holds(passage) for line in lines):
            skipped = set(range(passage.positions[0], passage.positions[-1])) - set(passage.positions)
            kept = {at: mask for at, mask in subfields.items() if at not in skipped}
            lines.append(_line(rules, kept, passages, passage.positions[0]))
    in_headings = {
        at for passage in passages if passage.listed_mask & rules.headings for at in passage.positions
    }
    return FieldPlan(
        subfields, lines, passages, keys, [one for one in passages if one.whole_mask], in_headings
    )


def _line(rules: TagRules, subfields: dict[int, int], passages: Sequence[Passage], start: int) -> Line:
    """Build a line, with a break wherever an index has words on both sides but no passage spans them.

    There is also a break at `start`, unless that is 0, so that a passage which begins there stays whole.
    """
    breaks: dict[int, list[Index]] = {}
    for index in rules.indexes:
        own = [passage.positions for passage in passages if passage.mask & index.mask]
        run: tuple[int, ...] = ()
        for at, fed in subfields.items():
            run = (*run, at) if fed & index.mask else ()
            if len(run) > 1 and (at == start or not any(_is_within(run, one) for one in own)):
                run = (at,)
                breaks.setdefault(at, []).append(index)
    return Line(subfields, breaks)


def _is_within(part: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    return part[0] in whole and whole[whole.index(part[0]) :][: len(part)] == part


def _set_bit(masks: list[int], bit: int, count: int) -> None:
    for at in range(count):
        masks[at] |= bit
