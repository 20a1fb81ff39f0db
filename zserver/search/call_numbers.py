"""Call numbers and class marks: one key to match them by, another to put them in shelf order."""

import re

from zserver.search.keys import Kind, tidy
from zserver.search.text import fold

SHELF = "s"  # the letter of shelf keys in the index

_PART = re.compile(r"(?P<whole>[0-9]+)(?P<fraction>\.[0-9]+)?|[^\W0-9_]+")


class CallNumber(Kind):
    """Matched by its runs of letters and numbers, so `QA76.73.P98` is `QA 76.73 P98` but not `QA7.673`."""

    letter = "c"
    ordered = joins_subfields = shown_as_written = True

    def stored(self, value: str) -> list[str]:
        return [key] if (key := self.fragment(value)) else []

    def sought(self, term: str) -> list[str]:
        return self.stored(term)

    def fragment(self, text: str) -> str:
        return " ".join(part[0] for part in self._parts(text))

    def shelf_key(self, value: str) -> str:
        """Numbers sort by size, but those of a Cutter, such as the 98 of P98, as decimals."""
        keys: list[str] = []
        letter_end = -1
        for part in self._parts(value):
            if not part["whole"] or part.start() == letter_end:
                keys.append(part[0])
            else:
                whole = part["whole"].lstrip("0")
                keys.append(f"{min(len(whole), 9)}{whole}{part['fraction'] or ''}")
            if len(keys) > 1 and len(part[0]) == 1 and not part["whole"]:
                letter_end = part.end()
        return " ".join(keys)

    def _parts(self, text: str) -> list[re.Match[str]]:
        return list(_PART.finditer(".".join(map(fold, tidy(text).split(".")))))


class Dewey(CallNumber):
    """Slashes and primes only show where a Dewey number may be cut short."""

    def _parts(self, text: str) -> list[re.Match[str]]:
        return super()._parts(re.sub("[/'′]", "", text))


CALL_NUMBER, DEWEY = CallNumber(), Dewey()
