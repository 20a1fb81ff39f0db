"""Reads and validates the mapping file: config/mapping.toml, extended by a library's own."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import Stemmer
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    field_validator,
    model_validator,
)

from zserver.config import BUNDLED, read_toml, validate
from zserver.indexing import selectors

# Raise this when the same records and mapping would give other terms. A load then needs a reindex first.
INDEX_VERSION = 5

KindName = Literal[
    "text",
    "code",
    "id",
    "url",
    "language",
    "year",
    "date",
    "isbn",
    "issn",
    "lccn",
    "oclc",
    "call-number",
    "dewey",
]
SortName = Literal["title", "author", "year", "call_number", "lc", "dewey"]
FormatName = Literal["marc21", "authority", "unimarc", "unimarc_authority"]


def _checked(selector: str) -> str:
    selectors.parse_tags(selector)
    return selector


SelectorText = Annotated[str, AfterValidator(_checked)]
SelectorList = list[Annotated[SelectorText, Field(min_length=1)]]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Sources(_Table):
    marc21: SelectorList = []
    authority: SelectorList = []
    unimarc: SelectorList = []
    unimarc_authority: SelectorList = []
    replace: StrictBool = Field(default=False, exclude=True)


class IndexTable(Sources):
    use: list[int] = []
    names: list[str] = []
    kind: KindName = "text"
    include: list[str] = []
    first: bool = False
    three_digits: str = ""

    def uses(self, name: str) -> list[int | str]:
        """Every Use value that means this index."""
        return [*self.use, *map(plain_name, [name, *self.names])]


class Forms(_Table):
    article_in_indicator_1: SelectorText = ""
    article_in_indicator_2: SelectorText = ""
    short: SelectorList = []
    replace: StrictBool = Field(default=False, exclude=True)


class _Extension(_Table):
    stemming: str = "english"
    indexes: dict[Annotated[str, Field(pattern=r"^[a-z0-9-]+$")], IndexTable] = {}
    forms: dict[FormatName, Forms] = {}
    sort: dict[SortName, Sources] = {}

    @field_validator("stemming")
    @classmethod
    def _has_stemmer(cls, language: str) -> str:
        if language not in Stemmer.algorithms():
            raise ValueError(f"should be one of {', '.join(Stemmer.algorithms())}")
        return language


class MappingFile(_Extension):
    version: int
    withhold_when: tuple[str, ...] = ()  # the profiles' rules, whose records the index marks

    @property
    def is_current(self) -> bool:
        """Whether an index that was built by it has the terms that this code would give."""
        return self.version == INDEX_VERSION

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        owners: dict[int | str, str] = {}
        for name, index in self.indexes.items():
            for other in filter(None, [*index.include, index.three_digits]):
                if other not in self.indexes:
                    raise ValueError(f"index {name} refers to {other}, which is no index")
            if index.first and index.kind == "text":
                raise ValueError(f"index {name}: first is for keys, not text")
            for use in index.uses(name):
                if (owner := owners.setdefault(use, name)) != name:
                    raise ValueError(f"{use} stands for both {owner} and {name}")
        return self


def plain_name(name: str) -> str:
    """Normalise an index name: `Title-series`, `title_series` and `titleSeries` are the same."""
    return "".join(filter(str.isalnum, name.lower()))


def configured_mapping(extension: Path | None) -> str:
    """The complete mapping as JSON. Each database stores the mapping that it was indexed with."""
    return extended(read_extension(extension), extension)


@lru_cache(maxsize=16)
def with_rules(mapping: str, withhold_when: tuple[str, ...]) -> str:
    """The mapping, with these rules in place of any that it has."""
    if not withhold_when and '"withhold_when":' not in mapping:
        return mapping
    file = MappingFile.model_validate_json(mapping).model_copy(update={"withhold_when": withhold_when})
    return file.model_dump_json(exclude_defaults=True)


def read_extension(extension: Path | None) -> dict[str, Any]:
    own = read_toml(extension) if extension else {}
    validate(_Extension, own, extension)
    return own


def extended(own: dict[str, Any], extension: Path | None = None) -> str:
    return _extended(json.dumps(own), extension)


def first_released() -> dict[str, Any]:
    """Our mapping in format 0001. A library's extension may have been written against it."""
    values: dict[str, Any] = json.loads((BUNDLED / "migrations" / "mapping_0001.json").read_bytes())
    return values


@lru_cache(maxsize=1)  # validating takes longer than updating a record, and sync asks every round
def _extended(own: str, extension: Path | None) -> str:
    values = {**read_toml(BUNDLED / "config" / "mapping.toml"), "version": INDEX_VERSION}
    library = json.loads(own)
    if "indexes" in library:
        _give_way(values["indexes"], library["indexes"])
    extend(values, library)
    return validate(MappingFile, values, extension).model_dump_json(exclude_defaults=True)


def _give_way(ours: dict[str, Any], own: dict[str, Any]) -> None:
    """Take out whatever we have added since the first release that would clash with a library's indexes."""
    released = first_released()["indexes"]
    owners = {use: name for name, table in own.items() for use in IndexTable(**table).uses(name)}
    added = ours.keys() - released.keys()
    displaced = {name for name in added if plain_name(name) in owners}
    for name in displaced:
        del ours[name]
    for name, table in ours.items():
        former = IndexTable(**released[name]).uses(name) if name in released else []
        taken = {use for use, owner in owners.items() if owner != name and use not in former}
        table["use"] = [use for use in table.get("use", ()) if use not in taken]
        table["names"] = [one for one in table.get("names", ()) if plain_name(one) not in taken]
        # A library that has replaced an index's fields does not want more of ours.
        unwanted = added if own.get(name, {}).get("replace") else displaced
        table["include"] = [one for one in table.get("include", ()) if one not in unwanted]


def extend(values: dict[str, Any], own: dict[str, Any]) -> None:
    """Merge a library's mapping into ours. Lists are appended to, unless their table has `replace = true`."""
    for key, value in own.items():
        if isinstance(value, dict):
            extend(values.setdefault(key, {}), value)
        elif isinstance(value, list) and not own.get("replace"):
            values[key] = list(dict.fromkeys([*values.get(key, ()), *value]))
        else:
            values[key] = value
