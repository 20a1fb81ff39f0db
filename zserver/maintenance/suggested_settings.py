"""`zserver init`: writes commented settings that fit what an export was found to hold."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from zserver.config.item_layouts import named_layouts, systems
from zserver.errors import Failure
from zserver.ingest.raw import DataKind
from zserver.ingest.sources import headers
from zserver.inventory import status_words
from zserver.maintenance.export_statistics import Copy, ExportStatistics, Reading, id_sources
from zserver.wording import agreeing, counted, singular

_WIDTH, _MOST_LISTED = 110, 200
_STAFF_ONLY = re.compile(r"(?i)(?<![a-z])(?:staff|tech|office|shadow|suppress|hidden|internal|unassigned)")
_FOR_REFERENCE = re.compile(r"(?i)(?<![a-z])(?:ref|reference|reserves?|rare|archives?|special)(?![a-z])")


def lines(reading: Reading, database: str) -> Iterator[str]:
    found = reading.found
    table, layout = f"databases.{key(database)}", _chosen_layout(found)
    copies = Counter({one: count for one, count in found.copies.items() if one.layout in ("", layout)})
    read = (
        ", ".join(counted(count, singular(kind.lower())) for kind, count in found.kinds.items()) or "nothing"
    )
    yield from comment(f"Settings that fit this export, in which zserver init read {read}.")
    yield from comment("A line that starts with # and no space is a suggestion: take the # away to use it.")
    for reason, count in found.set_aside.most_common(5):
        yield from comment(f"A load would set {count:,} aside: {reason}")
    for warning in reading.warnings[:_MOST_LISTED]:
        yield from comment(warning)
    sections = [
        [f"[{table}]"],
        _encoding(found, reading.encoding),
        _id(found, layout),
        _layout(found, layout, copies),
        _private(found, layout),
        _places(copies),
        _policies(copies),
        _statuses(copies, table),
        _names(copies, table),
        _columns(reading.failures, table),
    ]
    for section in filter(None, map(list, sections)):
        yield from ["", *section]


def comment(text: str) -> Iterator[str]:
    printable = "".join(char if char.isprintable() else "?" for char in text)
    return (f"# {line}" for line in textwrap.wrap(printable, _WIDTH - 2, break_on_hyphens=False))


def value(given: object) -> str:
    """A text or a list of texts in TOML, whose escapes are JSON's."""
    text = json.dumps(given, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)


def key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else value(name)


def _listed(counts: Mapping[str, int]) -> str:
    top = Counter(counts).most_common(_MOST_LISTED)
    rest = f", and {len(counts) - len(top):,} more" * (len(counts) > len(top))
    return ", ".join(f"{name} ({count:,})" for name, count in top) + rest


def _count(copies: Counter[Copy], *names: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for copy, count in copies.items():
        if getattr(copy, names[-1]):
            counts["/".join(getattr(copy, name) or "*" for name in names)] += count
    return counts


def _encoding(found: ExportStatistics, encoding: str | None) -> Iterator[str]:
    yield from comment(
        f"Character sets of the records that are not plain ASCII: {_listed(found.read_as) or 'none'}."
    )
    if encoding:
        yield from comment("This one must be named. After the load, look at a few records with accents.")
        yield f"encoding = {value(encoding)}"
    elif found.advised:
        yield from comment(
            f"Some seem to need a set that would not suit the others: {_listed(found.advised)}."
        )


def _id(found: ExportStatistics, layout: str | None) -> Iterator[str]:
    records = found.kinds[DataKind.RECORDS.value]
    usable = [one for one in id_sources() if found.with_id[one] == records and not found.repeated_id[one]]
    own = systems()[layout].record_id if layout else ""
    if not records:
        return
    named = found.named_by_holdings
    if usable and named[best := max(usable, key=named.__getitem__)] > named["001"]:
        yield from comment("The holdings records name their records by this id, and not by the 001.")
        yield f"id = {value(best)}"
        return
    if "001" in usable:
        yield from comment("Every record has an id of its own in 001.")
        if own in usable:
            yield from comment("The system's own number is elsewhere. Use it if your tables of items do.")
            yield f"#id = {value(own)}"
        return
    lacking, repeated = records - found.with_id["001"], found.repeated_id["001"]
    faults = [f"{counted(lacking, 'record has', 'records have')} no 001"] * bool(lacking)
    faults += [f"{counted(repeated, 'record repeats', 'records repeat')} the 001 of an earlier one"] * bool(
        repeated
    )
    if usable and not named["001"]:
        yield from comment(f"{' and '.join(faults)}, but each has an id of its own here.")
        yield f"id = {value(own if own in usable else usable[0])}"
        return
    advice = " One with none gets a hash of its content: load updates with --replace-all." * bool(lacking)
    yield from comment(f"{' and '.join(faults)}, and no other field has an id for each.{advice}")
    if repeated:
        yield from comment("A repeat replaces the earlier record, unless it only adds items to it.")


def _chosen_layout(found: ExportStatistics) -> str | None:
    """Most fields with its tag must fit it. But a vendor's 852 read as MARC 21's could show a hidden copy."""
    for name, count in found.layouts.most_common():
        is_fit = 2 * count >= found.with_item_tag[name] and 10 * count >= found.layouts["marc21"]
        if name != "marc21" and (is_fit or "852" in named_layouts()[name].all_tags):
            return name
    return "marc21" if found.layouts["marc21"] else None


def _layout(found: ExportStatistics, layout: str | None, copies: Counter[Copy]) -> Iterator[str]:
    if not layout:
        if found.layouts:
            yield from comment(
                f"Too few item fields fit any layout for it to be used: {_listed(found.layouts)}."
            )
        elif found.kinds[DataKind.RECORDS.value]:
            yield from comment("No record has item fields in a layout that zserver knows.")
        return
    system, records = systems()[layout], found.kinds[DataKind.RECORDS.value]
    items = sum(count for one, count in copies.items() if one.layout and one.is_item)
    hidden = sum(count for one, count in copies.items() if one.layout and one.is_hidden)
    yield from comment(
        f"{found.layouts[layout]:,} of {counted(records, 'record')} "
        f"{agreeing(found.layouts[layout], 'has', 'have')} item fields as {system.name} writes them, "
        f"with {counted(items, 'item')}. The fields themselves are not sent. The layout hides "
        f"{counted(hidden, 'copy', 'copies')} and {counted(found.suppressed[layout], 'record')}. "
        f"{system.caveat}"
    )
    yield f"item_layout = {value(layout)}"
    if others := {name: count for name, count in found.layouts.items() if name != layout}:
        yield from comment(f"Some records look like other layouts: {_listed(others)}.")


def _private(found: ExportStatistics, layout: str | None) -> Iterator[str]:
    withheld = named_layouts()[layout].all_tags if layout else frozenset()

    def still_sent(counts: Mapping[str, int]) -> dict[str, int]:
        return {tag: count for tag, count in counts.items() if tag not in withheld}

    items = Counter(still_sent(found.unknown_items))
    for name in found.layouts.keys() - {layout, "marc21"}:
        own = {tag: found.layouts[name] for tag in named_layouts()[name].all_tags if tag in found.local}
        items |= Counter(still_sent(own))
    hidden = sorted({*items, *still_sent(found.sensitive)})
    if standard := still_sent(found.private):
        yield from comment(
            f"Text that MARC marks as private is hidden without a setting: {_listed(standard)}."
        )
    if items:
        yield from comment(
            f"These fields look like items that are not being read: {_listed(items)}. To show partners those "
            "copies, describe the field in item_layout: see docs/item-layouts.md."
        )
    if sensitive := still_sent(found.sensitive):
        yield from comment(
            f"These fields seem to have prices, e-mail addresses or staff notes: {_listed(sensitive)}."
        )
    if hidden:
        yield f"private_fields = {value(hidden)}"
    if rest := {tag: count for tag, count in still_sent(found.local).items() if tag not in hidden}:
        yield from comment(f"Other local fields are sent, unless private_fields lists them: {_listed(rest)}.")


def _places(copies: Counter[Copy]) -> Iterator[str]:
    if not (locations := _count(copies, "library", "location")):
        return
    yield from comment(f"Locations: {_listed(locations)}.")
    implied = {name: status_words.implied("locations", name.rpartition("/")[2]) for name in locations}
    if told := [f"{name} as {status}" for name, status in implied.items() if status]:
        yield from comment(f"By their names, zserver counts {', '.join(told)}.")
    yield f"#hidden_locations = {value(sorted(filter(_STAFF_ONLY.search, locations)))}"
    yield f"#reference_locations = {value(sorted(filter(_FOR_REFERENCE.search, locations)))}"


def _policies(copies: Counter[Copy]) -> Iterator[str]:
    if policies := _count(copies, "policy"):
        yield from comment(f"Loan policies: {_listed(policies)}. List those whose copies are never lent.")
        known = sorted(one for one in policies if status_words.implied("policies", one))
        if known:
            yield from comment(f"By their names, zserver already counts these: {', '.join(known)}.")
        yield f"#reference_policies = {value(sorted(filter(_FOR_REFERENCE.search, policies.keys() - known)))}"


def _statuses(copies: Counter[Copy], table: str) -> Iterator[str]:
    words = _count(copies, "status")
    meanings = {word: status_words.meaning(word) for word in words}
    if gone := sorted({"missing", "withdrawn", "on_order"}.intersection(meanings.values())):
        yield from comment("Copies with these statuses are shown as not available. To hide them instead:")
        yield from [f"#hidden_statuses = {value(gone)}", ""]
    if not words:
        return
    yield from comment(
        "Status words, with counts. One that zserver does not know counts as unavailable until you give its "
        "meaning: available, on_loan, on_hold, in_transit, missing, on_order, reference, withdrawn, damaged."
    )
    yield f"[{table}.statuses]"
    for word, count in words.most_common(_MOST_LISTED):
        remark = f"{count:,}" + ", not known" * (not meanings[word])
        yield f"#{key(word)} = {value(meanings[word] or status_words.UNAVAILABLE)}  # {remark}"


def _names(copies: Counter[Copy], table: str) -> Iterator[str]:
    if libraries := _count(copies, "library"):
        yield from comment("Libraries, with counts of copies. Give each the name that partners should see.")
        yield f"[{table}.names]"
        for code, count in libraries.most_common(_MOST_LISTED):
            yield f"#{key(code)} = {value(code)}  # {count:,}"


def _columns(failures: Iterable[Failure], table: str) -> Iterator[str]:
    refused = [one.headings for one in failures if isinstance(one, headers.BadHeader)]
    read = {
        heading: name for one in refused for heading, name in zip(one, headers.columns_of(one), strict=True)
    }
    if read:
        yield from comment(
            "A table was not understood. Give the column of each heading, from docs/tables.md."
        )
        yield f"[{table}.columns]"
        yield from (f"#{key(heading)} = {value(name or '')}" for heading, name in read.items())
