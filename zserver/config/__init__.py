"""Typed settings, and the files that ship with zserver."""

from zserver.config.files import BUNDLED, read_toml, validate
from zserver.config.settings import DEFAULT_DATABASE, Charset, DatabaseSettings, Limits, Settings
from zserver.config.sources import load_settings

__all__ = [
    "BUNDLED",
    "DEFAULT_DATABASE",
    "Charset",
    "DatabaseSettings",
    "Limits",
    "Settings",
    "load_settings",
    "read_toml",
    "validate",
]
