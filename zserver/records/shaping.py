"""Applies a profile's `drop`, `add` and `strip_accents` to a visible record, before any syntax is chosen."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b
from typing import TypeVar

from zserver.config import DatabaseSettings, ItemLayout, field_rules, tag_set
from zserver.config.field_rules import FieldRule
from zserver.config.profiles import ConstantField, Profile
from zserver.hiding import private_text
from zserver.inventory import holdings, shaped_copies
from zserver.inventory.model import Holding, HoldingGroup, Item, Representation, Resource
from zserver.marc import accents
from zserver.marc.formats.iso2709_editor import FieldEditor
from zserver.marc.record import Format, data_field, subfields
from zserver.records.visible_record import Institution, SettledItem, VisibleRecord
from zserver.scheduling.scheduler import yielding

Part = TypeVar("Part", Holding, Item, Resource, Representation)

_CALL_NUMBER = "call_number class_part item_part"
# What a dropped field takes from the inventory: by tags, the attributes that each subfield stands for.
_OF_HOLDINGS = {
    "852": {
        "a": "institution",
        "b": "library temporary_library",
        "c": "location temporary_location",
        "h": _CALL_NUMBER,
        "i": _CALL_NUMBER,
        "j": "shelving_data",
        "l": "shelving_data",
        "k": "prefix",
        "m": "suffix",
        "p": "barcode",
        "t": "copy",
        "z": "public_note",
    },
    "843": dict.fromkeys("abcdefmn", "reproduction_note"),
    "845": dict.fromkeys("abcd", "terms_of_use"),
    "853-855 863-868": dict.fromkeys("abcdefghijklmz", "statement"),
    "876-878": {
        "a": "item_id",
        "l": "temporary_location",
        "p": "barcode",
        "t": "copy",
        "z": "public_note",
        "3": "description enumeration chronology",
    },
}
_OF_REPRESENTATIONS = {"856": {"u": "url", "3": "label", "y": "link_text", "z": "access_note"}}
_OF_RESOURCES = {
    "AVE": {"m": "collection", "s": "coverage", "t": "interface", "u": "url"},
    "856": {"u": "url"},
}
_NOT_FOR_READING = ("url", "status", "settled", "holdings_record")


class Shaping:
    def __init__(self, profile: Profile) -> None:
        self.strips_accents = profile.strip_accents
        self._rules = rules = profile.dropped
        spelt = json.dumps([sorted(map(str, rules)), profile.add, profile.strip_accents])
        self.key = blake2b(spelt.encode(), digest_size=shaped_copies.KEY_SIZE).digest()
        if FieldRule("852", "", "") in rules:  # the record's own items and statements go with it
            self._rules |= field_rules.parse(holdings.EMBEDDED_TAGS)
        self._added = [_Constant(ConstantField.parse(text)) for text in profile.add]
        self._tags_read = {tag.encode() for tag in private_text.tags_read(self._rules)} if rules else None
        links = [rule for rule in rules if rule.indicator in ("", "4")]  # the 856 that we add is for HTTP
        self._whole = {rule.tag for rule in rules if not (rule.code or rule.indicator)}
        self._whole |= {rule.tag for rule in links if rule.tag == "856" and not rule.code}
        self._schemes = {rule.indicator for rule in rules if rule.tag == "852" and not rule.code}
        self._of_holdings = _attributes(_OF_HOLDINGS, (one for one in rules if one.code or one.tag != "852"))
        self._of_representations = _attributes(_OF_REPRESENTATIONS, links)
        self._of_resources = _attributes(_OF_RESOURCES, links)
        self._subfields = [rule for rule in rules if rule.code]
        self._drops_ids = any(rule.tag == "035" and rule.code in ("", "a") for rule in rules)
        # 9XX must not take away the item field that the same profile asks for.
        own = tag_set(profile.item_fields.tag) if profile.item_fields else ()
        self._of_additions = frozenset(rule for rule in rules if rule.code or rule.tag not in own)

    def alters_holdings(self, settings: DatabaseSettings) -> bool:
        """Whether `drop` does. Their accents may be stripped even so."""
        is_named = any(rule.tag in ("852", "866", "867", "868") for rule in self._rules)
        return bool(is_named or self._of_holdings or self._of_layout(settings.item_layout))

    def apply(self, visible: VisibleRecord) -> None:
        self.edit(record := FieldEditor(visible.marc), Format(visible.format).is_unimarc)
        visible.marc = record.joined()
        if visible.is_bare:
            return
        visible.dropped = visible.dropped | self._of_additions if visible.dropped else self._of_additions
        visible.institutions = list(map(self.institution, visible.institutions))
        visible.resources, visible.managed = (
            self.resources(visible.resources),
            self.resources(visible.managed),
        )
        shown = () if "856" in self._whole else visible.representations
        visible.representations = [self._shaped(one, self._of_representations) for one in shown]
        if self._drops_ids:
            visible.network_id = visible.community_id = ""

    def resources(self, resources: Sequence[Resource]) -> Sequence[Resource]:
        return () if "AVE" in self._whole else [self._shaped(one, self._of_resources) for one in resources]

    def institution(self, owner: Institution) -> Institution:
        if "852" in self._whole:
            return owner._replace(holding_groups=[])
        if self._schemes:
            kept = (one for one in owner.holding_groups if _first_indicator(one.holding) not in self._schemes)
            owner = owner._replace(holding_groups=list(kept))
        emptied = self._of_holdings | self._of_layout(owner.settings.item_layout)
        emptied |= self._of_layout(owner.settings.item_fields) & {"due_date"}  # a flag then shows the loan
        if not (emptied or self.strips_accents):
            return owner
        groups = [self._group(owner, group, emptied) for group in yielding(owner.holding_groups, 100)]
        return Institution(owner.member, self._with_plain_names(owner.settings), groups)

    def edit(self, record: FieldEditor, is_unimarc: bool = False) -> None:
        """Shape the record's own fields. The result is stored too, so a change here needs a reindex."""
        if self._tags_read and (fields := record.with_tags(self._tags_read)):
            record.change(private_text.changes(fields, self._rules))
        for constant in self._added:
            constant.add_to(record)
        if self.strips_accents and (fields := record.beyond_ascii()):
            record.change({at: accents.stripped_field(one, is_unimarc)[1] for at, one in yielding(fields)})

    def _of_layout(self, layout: ItemLayout | None) -> set[str]:
        """The attributes that dropped subfields of an item field stand for."""
        if not layout:
            return set()
        codes = {rule.code for rule in self._subfields if rule.tag in tag_set(layout.tag)}
        if not codes:
            return set()
        names = {name for name, own in layout.columns.items() if codes & set(own.removeprefix("last:"))}
        return (names | set(_CALL_NUMBER.split()) if "call_number" in names else names) - {"suppressed"}

    def _group(self, owner: Institution, group: HoldingGroup, emptied: set[str]) -> HoldingGroup:
        items = []
        for item in () if "876" in self._whole else yielding(group.items, 100):
            if (shaped := self._shaped(item, emptied)) is not item:
                shaped = SettledItem(**vars(shaped))
                shaped.settled = owner.status(item)  # which may rest on what has just been taken away
            items.append(shaped)
        return HoldingGroup(self._shaped(group.holding, emptied), items, group.is_implied)

    def _shaped(self, part: Part, emptied: Collection[str]) -> Part:
        values = vars(part)
        changes = {name: "" for name in emptied if values.get(name)}
        for name, value in values.items() if self.strips_accents else ():
            if value and isinstance(value, str) and not value.isascii() and name not in _NOT_FOR_READING:
                changes.setdefault(name, accents.stripped(value))
        return replace(part, **changes) if changes else part  # type: ignore[arg-type]

    def _with_plain_names(self, settings: DatabaseSettings) -> DatabaseSettings:
        if not (self.strips_accents and (settings.names or settings.institution)):
            return settings
        names = {accents.stripped(code): accents.stripped(name) for code, name in settings.names.items()}
        return settings.model_copy(
            update={"names": names, "institution": accents.stripped(settings.institution)}
        )


def _first_indicator(holding: Holding) -> str:
    return holdings.location_field(holding)[1][0].replace(" ", "#")


def _attributes(table: dict[str, dict[str, str]], rules: Iterable[FieldRule]) -> set[str]:
    return {
        name
        for rule in rules
        for tags, by_code in table.items()
        if rule.tag in tag_set(tags)
        for code, names in by_code.items()
        if rule.code in ("", code)
        for name in names.split()
    }


class _Constant:
    """One of a profile's `add` fields."""

    def __init__(self, field: ConstantField) -> None:
        tag, indicators, self._parts = field
        self._tag, self._merges = tag.encode(), indicators is None
        self._data = data_field(tag, indicators or "  ", self._parts)[1].encode()
        self._merged = lru_cache(200)(self._merged_into)  # many records have the same 040

    def add_to(self, record: FieldEditor) -> None:
        if self._merges and self._tag in record.tags:
            at = record.tags.index(self._tag)
            record.change({at: self._merged(record.values[at])})
        elif (self._tag, self._data) not in zip(record.tags, record.values, strict=True):
            record.add([self._tag], [self._data])

    def _merged_into(self, value: bytes) -> str:
        held = subfields(data := value.decode())
        return data_field("", data, [one for one in self._parts if one not in held])[1]
