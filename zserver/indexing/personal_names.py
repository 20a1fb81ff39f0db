"""Index terms for personal names, by which a search finds them from initials. Part of the stored format.

A term is a surname without its spaces, a comma, and the forenames: `vanderberg,anna m`.
"""

from collections.abc import Iterator, Sequence

from zserver.indexing import spelling, terms, text


def surname_keys(written: str) -> set[str]:
    return {"".join(text.words(one)) + "," for one in {written, spelling.as_sought(written)}} - {","}


def forename_words(written: str) -> set[tuple[str, ...]]:
    """As written, and with umlauts spelt out and hyphens closed up. Initials stay apart."""
    spellings = {written, spelling.rewritten(written.replace(".", "; "))}
    return {tuple(words) for one in spellings if (words := text.words(one))}


def name_terms(pieces: Sequence[str], is_unimarc: bool) -> Iterator[str]:
    """One for the forenames of a heading, and one for their fuller form."""
    held = {piece[:1]: piece[1:] for piece in reversed(pieces[1:])}
    surname, _, forenames = held.get("a", "").partition(",")
    if "،" in surname:
        surname, _, forenames = surname.partition("،")
    keys = surname_keys(surname)
    for written in (held.get("b", forenames), held.get("g")) if is_unimarc else (forenames, held.get("q")):
        for words in forename_words(written) if written else ():
            yield from [(key + " ".join(words))[: terms.MAX_TEXT] for key in keys]
