"""Prepares each record for the profiles that change its fields, so that a Present need not."""

from collections.abc import Sequence

from zserver.config import Settings
from zserver.config.profiles import Profile
from zserver.inventory import shaped_copies
from zserver.inventory.splicing import Splicer
from zserver.records.shaping import Shaping

_MOST_COPIES = 4  # of a record, since each slows a load. Further profiles are applied by each Present


def profiles_for(settings: Settings, database: str) -> list[Profile]:
    """Those that the database's records are shaped for: its own first, and then its partners'."""
    clients = [one for one in (None, *settings.partners) if settings.may_search(one, database)]
    used = (settings.profiles.get(settings.profile_name(one, database)) for one in clients)
    distinct = {Shaping(one).key: one for one in used if one and one.shapes_fields}
    return list(distinct.values())[:_MOST_COPIES]


class Copier:
    def __init__(self, profiles: Sequence[Profile]) -> None:
        self._splicers = {one.key: Splicer(lambda _: True, one, None) for one in map(Shaping, profiles)}

    def copies(self, marc: bytes, holding_fields: bytes) -> bytes | None:
        found = b""
        for key, splicer in self._splicers.items():
            if shaped := splicer.spliced(marc, holding_fields):
                found += shaped_copies.packed(key, marc, shaped)
        return found or None
