"""A record's terms for facets, stored beside its sort keys: a line for each, led by its facet's letter."""

from collections.abc import Callable
from functools import lru_cache, partial

from zserver.indexing.fields import chosen
from zserver.indexing.keys import LANGUAGE
from zserver.indexing.mapping import FormatRules, Mapping
from zserver.indexing.selectors import Selector
from zserver.inventory.model import HoldingGroup
from zserver.marc import isbd
from zserver.marc.record import DELIMITER, Record

SUBJECT, AUTHOR, YEAR, LANGUAGE_CODE, LIBRARY = "saygl"
_SUBDIVISIONS = "vxyz"
_LONGEST = 300


def of(
    mapping: Mapping, marc_format: str, record: Record, year: str, groups: list[HoldingGroup]
) -> str | None:
    """A library's line ends with its place, after a tab."""
    headings = _heading_readers(mapping, mapping.formats[marc_format])
    lines = [headings[tag](data) for tag, data in record.fields if tag in headings]
    lines.append(year and YEAR + year)
    coded = record.values("101", "a") if marc_format == "unimarc" else record.values("041", "a")
    if marc_format == "marc21":
        coded.append((record.first("008") or "")[35:38])
    for value in coded:
        lines += _languages(value)
    lines += [
        f"{LIBRARY}{group.holding.library}\t{place.text()}"
        for group in groups
        if group.holding.library
        for place in sorted(group.places)
    ]
    return "\n".join(dict.fromkeys(filter(None, lines))) or None


@lru_cache(maxsize=1000)
def _languages(coded: str) -> list[str]:
    return [LANGUAGE_CODE + key for key in LANGUAGE.stored(coded) if len(key) == 3]


@lru_cache(maxsize=32)
def _heading_readers(mapping: Mapping, rules: FormatRules) -> dict[str, Callable[[str], str]]:
    """By tag, what turns a field's data into its line. Half of all headings are repeats."""
    readers: dict[str, Callable[[str], str]] = {}
    for letter, name in ((SUBJECT, "subject"), (AUTHOR, "author")):
        mask = mapping.index(name).mask
        for tag, own in rules.feeding(mask).items():
            feeding = [rule.selector for rule in own.rules if rule.bit & mask]
            if choices := [selector for selector in feeding if not selector.words_only]:
                readers[tag] = lru_cache(maxsize=2000)(partial(_heading, letter, choices))
    return readers


def _heading(letter: str, choices: list[Selector], data: str) -> str:
    pieces = data.split(DELIMITER)
    for selector in choices:
        written = ""
        for at in chosen(selector, pieces):
            joint = " -- " if letter == SUBJECT and pieces[at][0] in _SUBDIVISIONS else " "
            written += (written and joint) + pieces[at][1:]
        if 0 < len(written) <= _LONGEST:
            return letter + isbd.stripped(" ".join(written.split()))
    return ""
