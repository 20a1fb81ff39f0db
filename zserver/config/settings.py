"""Every setting, with its type and default. config/zserver.example.toml explains each."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

from zserver.config import passwords

DEFAULT_DATABASE = "Default"

Charset = Literal["utf-8", "marc-8", "latin-1", "iso-5426"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ServerSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=210, ge=0, le=65535)
    idle_timeout: PositiveFloat = 900
    shutdown_time: PositiveFloat = 8
    resource_control_after: PositiveFloat = 5


class StoreSettings(Section):
    url: str = Field(default="zserver.db", min_length=1, repr=False)


class SearchSettings(Section):
    mapping: Path | None = None
    legacy_charset: Literal["auto", "marc-8", "latin-1"] = "auto"


class Limits(Section):
    request_size: PositiveInt = 1 << 20
    request_time: PositiveFloat = 60
    unread_output: PositiveInt = 256 << 10
    message_size: int = Field(default=16 << 20, ge=1024)
    nesting: int = Field(default=5000, ge=16, le=20_000)
    operators: int = Field(default=2000, ge=1, le=5000)
    term_length: PositiveInt = 4000
    search_time: PositiveFloat = 30
    terms_read: PositiveInt = 2_000_000
    records_checked: PositiveInt = 100_000
    scan_terms: PositiveInt = 1000
    result_sets: PositiveInt = 256
    result_set_memory: PositiveInt = 64 << 20
    records_per_request: PositiveInt = 10_000
    operations: PositiveInt = 16


class Accounting(Section):
    record_price: Decimal = Field(default=Decimal(0), ge=0, le=1_000_000)
    currency: int = Field(default=840, ge=1, le=999)


class DatabaseSettings(Section):
    aliases: tuple[str, ...] = ()
    charset: Charset = "utf-8"
    access: Literal["public", "partners"] = "public"


class Partner(Section):
    password_hash: Annotated[str, AfterValidator(passwords.checked_hash)] = Field(repr=False)
    databases: tuple[str, ...] | None = None
    charset: Charset | None = None


class Settings(Section):
    server: ServerSettings = ServerSettings()
    store: StoreSettings = StoreSettings()
    search: SearchSettings = SearchSettings()
    limits: Limits = Limits()
    accounting: Accounting = Accounting()
    databases: dict[str, DatabaseSettings] = {}
    partners: dict[str, Partner] = {}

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

    def may_search(self, partner: str | None, database: str) -> bool:
        if self.database(database).access == "public":
            return True
        if partner not in self.partners:
            return False
        allowed = self.partners[partner].databases
        return allowed is None or self.database_name(database) in map(self.database_name, allowed)


_UNLISTED = DatabaseSettings()
