"""Where a UNIMARC record says which character set it is in."""

import re
from collections.abc import Sequence

from zserver.config import Charset
from zserver.marc.record import Field

_CODES = {"utf-8": "50      ", "iso-5426": "0103    "}
# In 100 $a: positions 26 to 33 of a bibliographic record's 34 or more, and 13 to 20 of an authority's 24.
_SETS = re.compile(r"(.*?\x1fa(?:[^\x1f]{26}|[^\x1f]{13}(?=[^\x1f]{8,11}(?:\x1f|$))))([^\x1f]{8})", re.DOTALL)


def declaring(fields: Sequence[Field], charset: Charset) -> list[Field]:
    """UNIMARC has no code for Latin-1, which is declared by its ASCII half."""
    code = _CODES.get(charset, "01      ")

    def corrected(data: str) -> str:
        found = _SETS.match(data)
        if not found or (charset == "utf-8" and found[2].startswith("50")):
            return data
        return found[1] + code + data[found.end() :]

    return [(tag, corrected(data) if tag == "100" else data) for tag, data in fields]
