"""Words that agree with a number, for messages."""


def counted(count: int, one: str, several: str | None = None) -> str:
    """As in "1 record" and "2,000 records". Not for what clients receive, which they may parse."""
    return f"{count:,} {agreeing(count, one, several)}"


def agreeing(count: int, one: str, several: str | None = None) -> str:
    """Give `several` if it is not `one` with an s."""
    return one if count == 1 else several or f"{one}s"


def singular(nouns: str) -> str:
    """Of one of zserver's own headings, each of which ends in a regular plural."""
    return nouns.removesuffix("s")
