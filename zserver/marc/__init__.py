"""MARC formats and character sets."""
