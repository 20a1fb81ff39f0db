"""ISBD punctuation and leading articles, which MARC 21 keeps in its text."""

import re
import unicodedata

_ABBREVIATIONS = (
    "al b bd ca cf cm co col comp corp d dept dr ed eds etc fig fl ft govt il ill illus in inc jr ltd min "
    "mm mr mrs "
    "no off p pbk ports pp print pseud pt pub rev sec sen ser sr st suppl tr v vol vols éd impr coul"
)
_ABBREVIATED = re.compile(
    rf"(?i)(?:\.\.|(?:^|[\s.(\[,;-])(?:[^\W\d_][\u0300-\u036f]*|{_ABBREVIATIONS.replace(' ', '|')}))\.$"
)
_SEPARATORS = " /:;=,+،؛"


def stripped(text: str) -> str:
    """Without the punctuation at its end. The full stop of an initial or an abbreviation stays."""
    text = text.lstrip(" ").rstrip().rstrip(_SEPARATORS)  # to strip(), a leading delimiter is a space
    if text.endswith(".") and not _ABBREVIATED.search(text[-12:]):
        return text[:-1].rstrip(_SEPARATORS)
    return text


def ending(text: str) -> str:
    """The mark at its end, by which ISBD tells what follows."""
    last = text.rstrip()[-1:]
    return {"،": ",", "؛": ";"}.get(last, last)


def closed(text: str) -> str:
    return text if text.endswith(tuple('.?!-)]"。')) or not text else text + "."


def split_article(text: str, nonfiling: str) -> tuple[str, str]:
    """`nonfiling` is an indicator, which counts an accent as a character."""
    left = int(nonfiling) if "0" <= nonfiling <= "9" else 0
    for at, char in enumerate(text):
        if left <= 0 and not unicodedata.combining(char):
            return text[:at], text[at:]
        left -= len(unicodedata.normalize("NFD", char))
    return "", text
