"""Keys: values that are matched whole and not word by word, such as identifiers, codes and dates."""

import re
import unicodedata
from datetime import datetime

from zserver.indexing import years
from zserver.indexing.text import fold

_QUALIFIER = re.compile(r"(?<=\S)\s+\([^()]*\)?[\s.:;]*$")
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")


def tidy(text: str) -> str:
    """Normalise to lower case, with plain digits, hyphens and spaces, and no invisible characters."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
        printable = filter(str.isprintable, " ".join(text.split()))
        text = "".join(str(unicodedata.decimal(char, char)) for char in printable)
    return text.strip().lower()


def squeeze(text: str) -> str:
    return fold(text).replace(" ", "").replace("'", "")


class KeyType:
    """Normalises one type of value into keys. The defaults suit any code: only letters and digits count."""

    letter = "k"
    ordered = False  # whether < and > have a meaning
    joins_subfields = False
    is_number = False  # whether `sought` and `prefixes` find nothing in a term without a digit
    displayed_as_written = False  # whether Scan displays the record's text instead of the key

    def stored(self, value: str) -> list[str]:
        """The keys of a value in a record."""
        if "(" not in value:
            return [key] if (key := squeeze(value)) else []
        bare = _QUALIFIER.sub("", value)
        forms = [value, bare, bare.partition(")")[2]]
        return [key for key in dict.fromkeys(map(squeeze, forms)) if key]

    def sought(self, term: str) -> list[str]:
        """The keys of a search term that consists of just such a value."""
        return [key] if (key := squeeze(_QUALIFIER.sub("", term))) else []

    def guessed(self, term: str) -> list[str]:
        """The keys of a search term that must contain such a value, ignoring any other text in it."""
        return self.sought(term)

    def prefixes(self, term: str) -> list[str]:
        return self.sought(term)

    def unprefixed(self, term: str) -> str:
        """A masked term without any label or prefix that is not part of the key."""
        return term

    def fragment(self, text: str) -> str:
        """Normalise part of a value as it would appear in a key."""
        return squeeze(text)


class Id(KeyType):
    letter = "i"
    displayed_as_written = True

    def stored(self, value: str) -> list[str]:
        return [key] if (key := tidy(value)) else []

    def sought(self, term: str) -> list[str]:
        return self.stored(term)

    def fragment(self, text: str) -> str:
        return tidy(text)


class Url(Id):
    letter = "u"
    _SCHEME = re.compile(r"https?://(www\.)?|www\.")

    def stored(self, value: str) -> list[str]:
        key = self.fragment(value).rstrip("/")
        return [key] if "." in key or ":" in key else []

    def fragment(self, text: str) -> str:
        text = tidy(text)
        return text[scheme.end() :] if (scheme := self._SCHEME.match(text)) else text


class Language(KeyType):
    letter = "g"

    def stored(self, value: str) -> list[str]:
        codes = squeeze(value)  # older records run their codes together: engfre
        return [codes[at : at + 3] for at in range(0, len(codes), 3)] if len(codes) % 3 == 0 else [codes]


class Year(KeyType):
    letter = "y"
    ordered = True
    _TERM = re.compile(r"[\[c©p ]*([0-9]{1,4})[\]?. ]*")

    def stored(self, value: str) -> list[str]:
        return years.coded(value) or years.printed(tidy(value))

    def first(self, value: str) -> list[str]:
        """The first year that is written in full, if any."""
        return years.written(tidy(value))[:1]

    def sought(self, term: str) -> list[str]:
        if year := self._TERM.fullmatch(tidy(term)):
            return [year[1].zfill(4)]
        return [date[:4] for date in DATE.sought(term) if len(date) >= 8]

    def prefixes(self, term: str) -> list[str]:
        return [year[1]] if (year := self._TERM.fullmatch(tidy(term))) else []


class Date(KeyType):
    """Keys are YYYYMMDDhhmmss, as far as is known."""

    letter = "d"
    ordered = True
    _NUMERIC = re.compile(
        r"([0-9]{4})(?:[-/. ]?([01][0-9])(?:[-/. ]?([0-3][0-9])"
        r"(?:[t ]?([0-2][0-9])(?::?([0-5][0-9])(?::?([0-5][0-9]))?)?)?)?)?(?:\.[0-9]*)?z?[.; ]*"
    )
    _SPELT = ("%B %d %Y", "%b %d %Y", "%d %B %Y", "%d %b %Y", "%Y %B %d", "%Y %b %d", "%Y %m %d")

    def stored(self, value: str) -> list[str]:
        if len(value) == 6 and value.isdigit():  # MARC 21's 008 has no century; MARC began in 1966
            value = ("19" if value >= "66" else "20") + value
        return self._parse(value) or YEAR.first(value)

    def sought(self, term: str) -> list[str]:
        text = tidy(term)
        is_month = text[:2] in ("19", "20") and "01" <= text[4:] <= "12"
        return self.stored(text) if len(text) == 6 and text.isdigit() and not is_month else self._parse(text)

    def prefixes(self, term: str) -> list[str]:
        return [digits] if (digits := squeeze(term)).isdigit() else self.sought(term)

    def _parse(self, text: str) -> list[str]:
        if numeric := self._NUMERIC.fullmatch(tidy(text)):
            return ["".join(numeric.groups(""))]
        for form in self._SPELT:
            try:
                return [datetime.strptime(" ".join(fold(text).split()), form).strftime("%Y%m%d")]
            except ValueError:
                continue
        return []


CODE, ID, URL, LANGUAGE, YEAR, DATE = KeyType(), Id(), Url(), Language(), Year(), Date()
