"""Every setting, with its type and default. config/zserver.example.toml explains each."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

DEFAULT_DATABASE = "Default"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ServerSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(210, ge=0, le=65535)
    idle_timeout: PositiveFloat = 900


class StoreSettings(Section):
    url: str = Field("zserver.db", min_length=1, repr=False)


class SearchSettings(Section):
    mapping: Path | None = None
    legacy_charset: Literal["auto", "marc-8", "latin-1"] = "auto"


class Limits(Section):
    request_size: PositiveInt = 1 << 20
    message_size: int = Field(16 << 20, ge=1024)
    operators: int = Field(2000, ge=1, le=5000)
    term_length: PositiveInt = 4000
    search_time: PositiveFloat = 30
    terms_read: PositiveInt = 2_000_000
    records_checked: PositiveInt = 100_000
    scan_terms: PositiveInt = 1000
    result_sets: PositiveInt = 256


class DatabaseSettings(Section):
    aliases: tuple[str, ...] = ()


class Settings(Section):
    server: ServerSettings = ServerSettings()
    store: StoreSettings = StoreSettings()
    search: SearchSettings = SearchSettings()
    limits: Limits = Limits()
    databases: dict[str, DatabaseSettings] = {}

    @model_validator(mode="after")
    def _each_name_means_one_database(self) -> Self:
        owners: dict[str, str] = {}
        for name, database in self.databases.items():
            for spelling in (name, *database.aliases):
                if (owner := owners.setdefault(spelling.casefold(), name)) != name:
                    raise ValueError(f"the name {spelling} is given to both databases {owner} and {name}")
        return self

    def database_name(self, name: str) -> str:
        """The database that a name or alias, in any case, stands for."""
        key = name.casefold()
        for own, database in self.databases.items():
            if any(spelling.casefold() == key for spelling in (own, *database.aliases)):
                return own
        return name

    def database(self, name: str) -> DatabaseSettings:
        return self.databases.get(self.database_name(name), _UNLISTED)


_UNLISTED = DatabaseSettings()
