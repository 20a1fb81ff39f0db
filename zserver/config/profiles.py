"""Partners, and the profiles that shape what each of them gets."""

import re
from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, IPvAnyNetwork, model_validator

from zserver.config import field_rules, passwords
from zserver.config.databases import DatabaseSettings, Enrichment, FieldRules, Names
from zserver.config.item_layouts import Layout
from zserver.config.types import Charset, Section, SuppressionRule, listed

Networks = Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(listed)]

_CONSTANT_FIELD = re.compile(r"(?!00)([0-9]{3}) +(?:([0-9a-z#]{2}) +)?((?:\$[0-9a-z](?:[^$]|\$\$)+)+)")


class ConstantField(NamedTuple):
    tag: str
    indicators: str | None  # None if its subfields go into the record's own field
    subfields: list[tuple[str, str]]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (parts := _CONSTANT_FIELD.fullmatch(text.strip())) or not text.isprintable():
            raise ValueError(f"{text!r} should look like '540 ## $aOpen licence' or '040 $dXxSpr'")
        written = re.findall(r"\$(.)((?:[^$]|\$\$)+)", parts[3])
        subfields = [(code, value.replace("$$", "$").strip()) for code, value in written]
        return cls(parts[1], parts[2] and parts[2].replace("#", " "), subfields)


def _constant_field(text: str) -> str:
    ConstantField.parse(text)
    return text


def _as_list(given: object) -> object:
    """One text is one field, since a field may have commas."""
    return [given] if isinstance(given, str) else given


class Profile(Section):
    drop: FieldRules = ()
    withhold_when: Annotated[tuple[SuppressionRule, ...], BeforeValidator(listed)] = ()
    strip_accents: bool = False
    add: Annotated[
        tuple[Annotated[str, AfterValidator(_constant_field)], ...], BeforeValidator(_as_list)
    ] = ()
    # These take the place of the database's, but for hidden_locations, which are added to them.
    item_fields: Layout = None
    charset: Charset | None = None
    enrich: Annotated[tuple[Enrichment, ...] | None, BeforeValidator(listed)] = None
    hidden_locations: Names = ()

    @model_validator(mode="after")
    def _items_have_a_status(self) -> Self:
        if self.item_fields and not self.item_fields.status:
            raise ValueError("item_fields needs a status subfield")
        return self

    @cached_property
    def dropped(self) -> frozenset[field_rules.FieldRule]:
        return field_rules.parse(self.drop)

    @property
    def shapes_fields(self) -> bool:
        return bool(self.drop or self.add or self.strip_accents)

    def applied_to(self, database: DatabaseSettings) -> DatabaseSettings:
        own = {"item_fields": self.item_fields, "charset": self.charset, "enrich": self.enrich}
        changes = {key: value for key, value in own.items() if value is not None}
        hidden = {"hidden_locations": database.hidden_locations + self.hidden_locations}
        return database.model_copy(update=changes | hidden)


class Partner(Section):
    password_hash: Annotated[str, AfterValidator(passwords.checked_hash)] | None = Field(None, repr=False)
    addresses: Networks = ()
    databases: tuple[str, ...] | None = None
    charset: Charset | None = None
    profile: str = ""
    may_update: Names = ()

    @model_validator(mode="after")
    def _can_be_known(self) -> Self:
        if not (self.password_hash or self.addresses):
            raise ValueError("needs a password_hash, or addresses, or both")
        if self.may_update and not self.password_hash:
            raise ValueError("may_update needs a password_hash")
        return self
