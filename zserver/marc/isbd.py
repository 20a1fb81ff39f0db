"""ISBD punctuation and leading articles, which MARC 21 keeps in its text."""

import re
import unicodedata

# Abbreviations that have a vowel and seldom end a phrase as words. Those without a vowel need no list.
_ABBREVIATIONS = frozenset(
    """
    abr acad approx arr assn assoc augm ave bibl bibliogr bros ca capt co col coll comp cong corp dept diagr
    diagrs distrib div doc docs ed eds enl esq etc facsim facsims fig figs fol govt hon illus inc inst
    introd misc natl nos op photogr prelim proc prof pseud publ repr rept rev sec sen ser sess soc supp
    suppl supt transl univ vol vols
    apr aug dec feb nov oct sept
    ala alta ariz calif colo conn fla ga ia ind kan kans ky mex mich minn mo nebr nev okla ont oreg pa sask
    tenn va wis wyo dak
    abt aufl ausg bearb erg erw jahrg neuaufl überarb unveränd verl veränd
    cie collab cop corr coul couv dir éd ediz impr réd rééd réimpr reimpr reprod rist trad
    izd opl uitg uppl utg vyd wyd
    вып доп изд ил испр кн перераб пер ред сост стр
    """.split()
)
# Abbreviations that are also words or names, and what must come before each.
_PLACES = r"(?:[,(]\s?|\.\s?)(?:Ark|Del|Ill|La|Mass|Me|Miss|Mont|Neb|Or|Ore|Penn|Que|Tex|Vic|Wash)"
_MEASURES = r"[0-9]\s?(?:cm|mm|p|in|min|Jan|Mar)"
_TERMS = (
    r"(?:^|[0-9.,:;(\[]\s?|\b(?:and|all|some|chiefly|mostly|et|avec)\s)(?:ill|no|port|ports|pub|off|print)"
)
_IN_CONTEXT = re.compile(rf"(?:{_PLACES}|{_MEASURES}|{_TERMS}|\.\s?(?:No|Off|Print|Pub)|\bet\.? al)$")
_LAST_WORD = re.compile(r"(?:^|[\s.(\[,;:/-])((?:[^\W\d_][\u0300-\u036f]*)+)$")
_CONSONANTS = re.compile("(?!html?$|pdf$|php$)[B-DF-HJ-NP-TV-XZb-df-hj-np-tv-xz][b-df-hj-np-tv-xz]+")
_SEPARATORS = " /:;=,+،؛"


def stripped(text: str) -> str:
    """Without the punctuation at its end. The full stop of an initial or an abbreviation stays."""
    whole = text.lstrip(" ").rstrip()  # to strip(), a leading delimiter is a space
    text = whole.rstrip(_SEPARATORS)
    # ISBD puts no full stop before another mark, so one that stands there belongs to its word.
    if not text.endswith(".") or (text != whole and text[-2:-1].isalpha()) or _is_abbreviated(text[:-1]):
        return text
    return text[:-1].rstrip(_SEPARATORS)


def _is_abbreviated(text: str) -> bool:
    """Whether a full stop after this text would be part of it."""
    if text.endswith(".."):
        return True
    if text[-1:].isdigit():
        return False
    found = _LAST_WORD.search(text, max(len(text) - 14, text.rfind(" "), 0))
    word = unicodedata.normalize("NFC", found[1]) if found else ""
    if word and all(map(unicodedata.combining, word[1:])):
        return word[0] < "\u2e80"  # an initial, unless it is Chinese, Japanese or Korean
    is_code = len(word) == 2 and word.isupper()  # as PA is, and Pa. is not
    if (word.lower() in _ABBREVIATIONS and not is_code) or _CONSONANTS.fullmatch(word):
        return True
    return len(word) < 6 and bool(_IN_CONTEXT.search(text, max(len(text) - 16, 0)))


def with_mark(text: str, mark: str) -> str:
    """With the punctuation that introduces what follows."""
    if not mark or text.endswith(mark):
        return text
    if (mark in ".," and text.endswith("-")) or (mark == "." and text.endswith(("?", "!"))):
        return text
    return text + (mark if mark in ".," else " " + mark)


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
