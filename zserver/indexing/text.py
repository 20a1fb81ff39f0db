"""Folds case and diacritics, the same way for records and search terms. Part of the stored format."""

import re
import unicodedata
from functools import lru_cache
from itertools import product

APOSTROPHE = "'"
PLUS, SHARP = "\ufdd0", "\ufdd1"  # noncharacters that stand for a ++ and a # which are part of a word
MAX_WORD = 64  # longer words are truncated

_ASCII = bytes(
    ord(char.lower() if char.isalnum() else APOSTROPHE if char in "'`" else " ")
    for char in map(chr, range(128))
).ljust(256)
_PUNCTUATION = bytes(byte for byte in range(128) if not chr(byte).isalnum())

# Includes the zero-width non-joiner: Persian words are typed with it, without it, or with a space.
_APOSTROPHES = "'`´‘’‛′＇׳״\u200c"
_IGNORED = "ʹʺʻʼʽʾʿˈˌ\u0640\x88\x89\x98\x9c"  # romanisation marks, tatweel, non-sorting markers
_SPELT_OUT = {
    "æ": "ae",
    "œ": "oe",
    "þ": "th",
    "ø": "o",
    "ł": "l",
    "ŀ": "l",
    "đ": "d",
    "ð": "d",
    "ı": "i",
    "ħ": "h",
    "ŧ": "t",
    "ŋ": "n",
    "ə": "e",
    "ɛ": "e",
    "ɔ": "o",
    "ɓ": "b",
    "ɗ": "d",
    "ƙ": "k",
    "ٱ": "ا",
    "ى": "ي",
    "ی": "ي",
    "ک": "ك",
    "ة": "ه",
    "ە": "ه",
    "װ": "וו",
    "ױ": "וי",
    "ײ": "יי",
}
# Accents and vowel points. Other marks, such as the vowel signs of Indic scripts, are part of the word.
_DIACRITIC = re.compile(
    "[\u0300-\u036f\u0483-\u0489\u0591-\u05c7\u0610-\u061a\u064b-\u065f\u0670\u06d6-\u06ed\u0730-\u074a"
    "\u08d3-\u08ff\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe00-\ufe0f\ufe20-\ufe2f\U000e0100-\U000e01ef]"
)
# Scripts written without spaces between words. Each character is indexed as a word.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1100-\u11ff\u1780-\u17ff\u2e80-\u2fdf\u3005-\u3007\u3040-\u31ff"
    "\u3400-\u9fff\uac00-\ud7ff\ue000-\ufaff\U00020000-\U0003ffff]"
)
_HALF_WIDTH_KANA = re.compile("[\uff66-\uff9f]+")
# The Arabic and Hebrew articles, which are written as part of the word.
_JOINED_ARTICLE = re.compile("\\W*(?:[اٱ][\u064b-\u0652]*ل|ה)[\u0591-\u05c7\u064b-\u0652]*")
_INNER_APOSTROPHE = re.compile(r"(?<=\S)'(?=\S)")
_MAX_MIXED = 3  # with more apostrophes than this, their combinations are not tried
_NON_SORTING = re.compile(r"\s*(?:[\x88\x98].*?[\x89\x9c]|<<.*?>>)")


def _fold_character(char: str) -> str:
    category = unicodedata.category(char)
    if char in _APOSTROPHES:
        return APOSTROPHE
    if char in (PLUS, SHARP):
        return "++ " if char == PLUS else "# "
    if char in _IGNORED or (category == "Cf" and char != "\u200b"):
        return ""
    if category[0] not in "LMN" and not (category == "Co" and _UNSPACED.match(char)):
        return " "
    if unicodedata.decomposition(char).startswith("<fraction>"):  # 3½ is 3 1/2
        return f" {unicodedata.normalize('NFKD', char).replace('⁄', ' ')} "
    if category == "Nd":
        return str(unicodedata.decimal(char))
    if char.casefold() in _SPELT_OUT:
        return _SPELT_OUT[char.casefold()]
    # Strip diacritics before folding case, or Greek's iota subscript would become a letter.
    bare = _DIACRITIC.sub("", unicodedata.normalize("NFKD", char))
    plain = unicodedata.normalize("NFC", bare.casefold())
    if plain != char:
        return "".join(map(_fold_character, plain))
    return f" {char} " if _UNSPACED.match(char) else char


class _Folds(dict[int, str]):
    def __missing__(self, point: int) -> str:
        folded = _fold_character(chr(point))
        if len(self) < 50_000:
            self[point] = folded
        return folded


_FOLDS = _Folds()


def fold(text: str) -> str:
    """Reduce text to unaccented lower-case letters, digits and apostrophes. All else becomes spaces."""
    if text.isascii():
        return text.encode().translate(_ASCII).decode()
    return _fold_unicode(text)


@lru_cache(maxsize=1000)  # a subfield is folded again for its other readings and spellings
def _fold_unicode(text: str) -> str:
    text = _HALF_WIDTH_KANA.sub(lambda kana: unicodedata.normalize("NFKC", kana[0]), text)
    return unicodedata.normalize("NFC", text).translate(_FOLDS)


def is_plain(text: str) -> bool:
    """Whether the text is ASCII with no apostrophe and no non-sorting marker."""
    return text.isascii() and not ("'" in text or "`" in text or "<<" in text)


def split(folded: str, apostrophe: str = "") -> list[str]:
    """Split folded text into words. Each apostrophe is dropped, or replaced by `apostrophe`."""
    found = folded.replace(APOSTROPHE, apostrophe).split()
    if len(folded) > MAX_WORD and found and max(map(len, found)) > MAX_WORD:
        return [word[:MAX_WORD] for word in found]
    return found


def words(text: str) -> list[str]:
    if text.isascii():  # a fast path, which takes half the time
        folded = text.encode().translate(_ASCII).decode()
        return folded.split() if len(folded) <= MAX_WORD and APOSTROPHE not in folded else split(folded)
    return split(fold(text))


def plain_words(text: str) -> list[str]:
    """As `words`, but none if an apostrophe or a non-sorting marker gives the text other readings."""
    if text.isascii() and "<<" not in text:
        folded = text.encode().translate(_ASCII).decode()
    else:
        folded = "" if _NON_SORTING.match(text) else fold(text)
    if APOSTROPHE in folded:
        return []
    return folded.split() if len(folded) <= MAX_WORD else split(folded)


def letters(text: str) -> str | None:
    """Folded text that contains every word of every reading, for a quick filter. None unless ASCII."""
    return (
        text.replace("&", "and").encode().translate(_ASCII, _PUNCTUATION).decode() if text.isascii() else None
    )


def readings(folded: str) -> list[list[str]]:
    """The ways to split folded text into words: `l'eau` is both `leau` and `l eau`."""
    joined, separate = split(folded), split(folded, " ")
    return [joined] if joined == separate else [joined, separate]


def apostrophe_variants(folded: str) -> list[str]:
    """Variants in which some or all apostrophes are spaces, since a searcher may type each either way."""
    first, *rest = _INNER_APOSTROPHE.split(folded)
    count = len(rest)
    choices = product((" ", APOSTROPHE), repeat=count) if count <= _MAX_MIXED else [(" ",) * count]
    return [first + "".join(map(str.__add__, joints, rest)) for joints in choices if " " in joints]


def is_unspaced(word: str) -> bool:
    return bool(_UNSPACED.match(word))


def without_article(text: str, nonfiling: int) -> str | None:
    """The text after its non-sorting markers or its `nonfiling` characters. None if it has neither."""
    if marked := _NON_SORTING.match(text):
        return text[marked.end() :]
    if not nonfiling:
        return None
    if joined := _JOINED_ARTICLE.match(text):  # ignore the count, which is often the romanised title's
        return text[joined.end() :]
    decomposed = unicodedata.normalize("NFD", text)  # MARC counts an accent as a character
    # Nonfiling counts are often one short. A count that ends inside a word is ignored.
    for count in (nonfiling, nonfiling + 1):
        last = decomposed[count - 1 : count]
        if last and not fold(last).strip(" '") and not unicodedata.combining(last):
            return decomposed[count:]
    return None
