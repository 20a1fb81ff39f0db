"""The form of an index term: a letter for its type, then its text. Part of the stored format.

Each key type, such as ISBN or year, defines its own letter: see `keys`.
"""

from hashlib import blake2b

Key = tuple[str, int, str]  # a term's letter, the mask of the indexes that it feeds, and its place
Term = tuple[Key, str]  # with its text
Bucket = dict[str, bytes]  # by a term's text, packed numbers or positions

WORD = "w"
TOTAL = "t"  # then a common word: see `totals`
# The postings of POSITIONS and BREAK are word positions. All others are record numbers.
POSITIONS = "x"  # then a word. No letter may sort between this and WORD: their rows are written together
BREAK = "j"  # then an index's name: in that index, no phrase continues into the word at this position
HEADING = "h"  # a whole field, as Scan lists it
VARIANT = "v"  # another form of a whole field: with its article, without its dates
PERSON = "p"  # a personal name: see `personal_names`
SORT_PREFIX = "f"  # then a sort key's name and its start: see `sort_prefixes`
PRESENCE = "*"  # has no text: the record has the field
MARK = "!"  # a flag on a record: not searchable, and read once by each view
SUPPRESSED, HELD, ELECTRONIC = "s", "h", "e"
# Marks that tell which records a change of the hiding settings may alter.
HIDING = "v"  # then the key of the hiding settings that were applied to the record
OWN_LOCATION, HOLDINGS_RECORD = "o", "r"  # it has an 852 of its own; it has a MARC holdings record
OVERLONG = "l"  # a mark: the record has more words than there are positions

# In a field class, these stand for a place, and say under which `spelling_variants` its terms count. They
# look like places, so that a server of format 0001 runs on until its restart.
VARIANTS = "\x1f\x1f\x1f~"  # only with it, and Scan does not list them
WITH_SIGNS, WITHOUT_SIGNS = "\x1f\x1f\x1f+", "\x1f\x1f\x1f-"  # a field with C++ in it: with it, and without

MAX_TEXT = 200
CLIPPED = "\x01"
LAST = "\U0010ffff"  # sorts after any character, so it ends a prefix range


def rule_mark(rule: str) -> str:
    """The mark of the records that meet a rule of a profile's withhold_when."""
    return "w" + clip(rule)


def clip(text: str) -> str:
    """Shorten long text to its start, for range searches, and a digest, so that equality stays exact."""
    if len(text) <= MAX_TEXT:
        return text
    return text[:MAX_TEXT] + CLIPPED + blake2b(text.encode(), digest_size=8).hexdigest()
