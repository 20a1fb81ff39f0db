"""Adds to a stored record the holdings and item fields that were prepared for it. See `holding_fields`."""

from collections.abc import Callable
from itertools import compress
from typing import Protocol

from zserver.inventory import shaped_copies
from zserver.inventory.item_templates import Templates
from zserver.inventory.model import Place
from zserver.marc.formats import iso2709, iso2709_editor
from zserver.marc.formats.iso2709 import END_OF_FIELD, END_OF_RECORD
from zserver.marc.formats.iso2709_editor import FieldEditor

_MOST_VERDICTS = 10_000


class FieldShaping(Protocol):
    """What a profile does to a record's own fields."""

    key: bytes  # of its shaped copies
    strips_accents: bool

    def edit(self, record: FieldEditor) -> None: ...


class Splicer:
    """Serves one view. Its methods give None if the record must be composed instead."""

    def __init__(
        self, shows: Callable[[Place], bool], shaping: FieldShaping | None, templates: Templates | None
    ) -> None:
        """`templates` are given if the view sends item fields."""
        self._shows = shows
        self._shaping = shaping
        self._templates = templates
        self._only_adds = not (shaping or templates)
        self._verdicts: dict[bytes, bool | None] = {}

    def spliced(self, marc: bytes, prepared: bytes, copies: bytes | None = None) -> bytes | None:
        if not iso2709.is_whole(marc):
            return None
        shaping, templates = self._shaping, self._templates
        if len(parts := prepared.split(END_OF_RECORD)) == 1:
            whole = shaping and copies and shaped_copies.find(shaping.key, marc, copies)
            return whole or self._edited(marc, [], [])
        _, patch, places, tags, values, items = parts
        is_all_shown = all(map(self._verdicts.get, places.split(END_OF_FIELD)))
        if is_all_shown and self._only_adds:
            return iso2709_editor.patched(marc, patch, values)
        if shaping and shaping.strips_accents and not (values + items if templates else values).isascii():
            return None
        if not is_all_shown or (templates and templates.tag == b"852"):
            return self._chosen(marc, places, tags, values, items)
        if shaping:
            whole = copies and shaped_copies.find(shaping.key, marc, copies)
        else:
            whole = iso2709_editor.patched(marc, patch, values)
        if not whole:
            return self._chosen(marc, places, tags, values, items)
        return self._with_items(whole, items.split(END_OF_FIELD)) if templates else whole

    def _chosen(self, marc: bytes, places: bytes, *lists: bytes) -> bytes | None:
        """Edits the record now, and adds the fields of the places that are shown."""
        if None in (shown := list(map(self._is_shown, places.split(END_OF_FIELD)))):
            return None
        tags, values, items = (list(compress(one.split(END_OF_FIELD), shown)) for one in lists)
        if self._templates and self._templates.tag == b"852":  # so they follow the holdings' statements
            filled = self._templates.filled(items)
            return (
                None if filled is None else self._edited(marc, tags + [b"852"] * len(filled), values + filled)
            )
        return self._with_items(self._edited(marc, tags, values), items)

    def _is_shown(self, places: bytes) -> bool | None:
        """None if only some of them are."""
        if places in self._verdicts:
            return self._verdicts[places]
        each = {self._shows(Place.parse(one)) for one in places.decode().split("\n")}
        verdict = each.pop() if len(each) == 1 else None
        if len(self._verdicts) < _MOST_VERDICTS:
            self._verdicts[places] = verdict
        return verdict

    def _edited(self, marc: bytes, tags: list[bytes], values: list[bytes]) -> bytes:
        if not (tags or self._shaping):
            return marc
        record = FieldEditor(marc)
        if self._shaping:
            self._shaping.edit(record)
        if tags:
            record.add(tags, values)
        return record.joined()

    def _with_items(self, marc: bytes, items: list[bytes]) -> bytes | None:
        if not (templates := self._templates):
            return marc
        if (filled := templates.filled(items)) is None:
            return None
        return iso2709_editor.added(marc, templates.tag, filled) if filled else marc
