"""The compiled mapping: which index each Use attribute means, and which indexes each field feeds."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, get_args

from zserver.diagnostics import Condition, Diagnostic
from zserver.indexing import call_numbers, keys, selectors, standard_numbers
from zserver.indexing.keys import KeyType
from zserver.indexing.mapping_file import FormatName, Forms, MappingFile, SortName, Sources, plain_name
from zserver.indexing.selectors import Selector

_KINDS: dict[str, KeyType | None] = {
    "text": None,
    "code": keys.CODE,
    "id": keys.ID,
    "url": keys.URL,
    "language": keys.LANGUAGE,
    "year": keys.YEAR,
    "date": keys.DATE,
    "isbn": standard_numbers.ISBN,
    "issn": standard_numbers.ISSN,
    "lccn": standard_numbers.LCCN,
    "oclc": standard_numbers.OCLC,
    "call-number": call_numbers.CALL_NUMBER,
    "dewey": call_numbers.DEWEY,
}
_HEADINGS = re.compile("title|name|subject")
SORT_NAMES: tuple[SortName, ...] = get_args(SortName)


@dataclass(frozen=True, eq=False, slots=True)
class Index:
    """What a Use attribute searches: the index of that name and all that it includes."""

    name: str
    mask: int  # a bit for this index, and for each that it includes
    has_text: bool
    kinds: tuple[KeyType, ...]
    three_digits: str


class IndexRule(NamedTuple):
    selector: Selector
    bit: int
    kind: KeyType | None  # None for text


@dataclass(eq=False)
class TagRules:
    """The mapping's rules for one tag."""

    rules: list[IndexRule] = field(default_factory=list)
    mask: int = 0  # the indexes that it may feed
    conditional: list[Selector] = field(default_factory=list)
    tested: tuple[str, ...] = ()  # the codes of the subfields that their conditions look at
    short_forms: list[Selector] = field(default_factory=list)
    article_indicator: int | None = None
    indexes: list[Index] = field(default_factory=list)  # every index that may find this tag's text
    personal_name: str = ""  # if it is one, marc21 or unimarc: whose subfields it has
    headings: int = 0  # the indexes of titles, names and subjects, whose phrases have spelling variants
    rank: int = 0  # the tag's order when word positions are assigned


@dataclass(eq=False)
class FormatRules:
    tags: dict[str, TagRules]
    firsts: list[list[IndexRule]]  # of each list, only the first rule that gives a key counts
    sorts: dict[str, list[Selector]]
    whens: list[tuple[str, int, str]]
    _feeding: dict[int, dict[str, TagRules]] = field(default_factory=dict)

    def feeding(self, mask: int) -> dict[str, TagRules]:
        """The tags that may feed these indexes."""
        if mask not in self._feeding:
            if len(self._feeding) > 1000:  # proximity can join any indexes
                self._feeding.clear()
            self._feeding[mask] = {tag: rules for tag, rules in self.tags.items() if rules.mask & mask}
        return self._feeding[mask]

    @cached_property
    def sort_tags(self) -> set[str]:
        return {tag for choices in self.sorts.values() for selector in choices for tag in selector.tags}


class Mapping:
    def __init__(self, file: MappingFile) -> None:
        self.file = file
        self._bits = {name: 1 << at for at, name in enumerate(file.indexes)}
        self._indexes: dict[int | str, Index] = {}
        for name, table in file.indexes.items():
            index = self._index(name)
            self._indexes.update(dict.fromkeys(table.uses(name), index))
        self.titles = self.mask(name for name in file.indexes if name.startswith("title"))
        self.personal_names = self.mask(
            file.indexes.keys() & {"personal-name", "author-name-personal", "editor"}
        )
        self._headings = self.mask(name for name in file.indexes if _HEADINGS.search(name))
        self.formats: dict[str, FormatRules] = {name: self._format(name) for name in get_args(FormatName)}

    def index(self, use: int | str) -> Index:
        found = self._indexes.get(use if isinstance(use, int) else plain_name(use))
        if not found:
            raise Diagnostic(Condition.USE, use)
        return found

    def mask(self, names: Iterable[str]) -> int:
        return sum(self._bits[name] for name in names)

    def names(self, mask: int) -> list[str]:
        return [name for name, bit in self._bits.items() if bit & mask]

    def _index(self, name: str) -> Index:
        tables = self.file.indexes
        parts = [name]
        for part in parts:  # the list grows during the loop, to follow nested includes
            parts += [other for other in tables[part].include if other not in parts]
        fed = [part for part in parts if any(getattr(tables[part], form) for form in get_args(FormatName))]
        kinds = dict.fromkeys(_KINDS[tables[part].kind] for part in fed or parts)
        key_kinds = tuple(filter(None, kinds))
        return Index(name, self.mask(set(parts)), None in kinds, key_kinds, tables[name].three_digits)

    def _format(self, name: FormatName) -> FormatRules:
        def parsed(sources: Sources) -> list[Selector]:
            return [selectors.parse(text) for text in getattr(sources, name)]

        tags: dict[str, TagRules] = defaultdict(TagRules)
        firsts, whens = [], set()
        for index, table in self.file.indexes.items():
            rules = [IndexRule(selector, self._bits[index], _KINDS[table.kind]) for selector in parsed(table)]
            whens |= {rule.selector.when for rule in rules if rule.selector.when}
            if table.first:
                firsts.append(rules)
                continue
            for rule in rules:
                for tag in rule.selector.tags:
                    tags[tag].rules.append(rule)
                    tags[tag].mask |= rule.bit
                    if rule.selector.condition or rule.selector.when:
                        tags[tag].conditional.append(rule.selector)
                    if rule.selector.condition:
                        tags[tag].tested = tuple({*tags[tag].tested, rule.selector.condition[0]})
        forms = self.file.forms.get(name, Forms())
        for at, counted in enumerate((forms.article_in_indicator_1, forms.article_in_indicator_2)):
            for tag in selectors.parse_tags(counted):
                tags[tag].article_indicator = at
        for short in map(selectors.parse, forms.short):
            for tag in short.tags & tags.keys():
                tags[tag].short_forms.append(short)
        indexes = dict.fromkeys(self._indexes.values())
        # Titles rank first: a long note may overflow its reserved positions and shift all later tags.
        for rank, tag in enumerate(sorted(tags, key=lambda tag: (tags[tag].mask & -tags[tag].mask, tag))):
            tag_rules = tags[tag]
            tag_rules.rank, tag_rules.headings = rank, tag_rules.mask & self._headings
            if tag_rules.mask & self.personal_names:
                tag_rules.personal_name = "unimarc" if name.startswith("unimarc") else "marc21"
            tag_rules.indexes = [one for one in indexes if one.mask & tag_rules.mask]
        sorts: dict[str, list[Selector]] = {key: parsed(self.file.sort[key]) for key in SORT_NAMES}
        return FormatRules(dict(tags), firsts, sorts, sorted(whens))


@lru_cache(maxsize=8)
def mapping_from(json: str) -> Mapping:
    return Mapping(MappingFile.model_validate_json(json))
