"""Records for tests, written tersely and built by pymarc."""

import pymarc

BOOK = "00000nam a2200000 i 4500"
AUTHORITY = "00000nz  a2200000n  4500"
HOLDINGS = "00000nx  a22000001n 4500"
UNIMARC = "00000nam  2200000   450 "


def record(record_id, *lines, leader=BOOK):
    """Each line is like `245 10 $aTitle /$cAuthor`, with # for a blank indicator, or `008 value`."""
    built = pymarc.Record(force_utf8=True)
    for line in ([f"001 {record_id}"] if record_id else []) + list(lines):
        tag, rest = line[:3], line[4:]
        if tag < "010":
            built.add_field(pymarc.Field(tag, data=rest))
        else:
            subfields = [pymarc.Subfield(piece[0], piece[1:]) for piece in rest[3:].split("$")[1:]]
            built.add_field(pymarc.Field(tag, pymarc.Indicators(*rest[:2].replace("#", " ")), subfields))
    data = built.as_marc()
    return data[:5] + leader[5:12].encode() + data[12:17] + leader[17:].encode() + data[24:]


def titled(record_id, title, *lines):
    return record(record_id, f"245 00 $a{title}", *lines)


def fixed_field(year="2000", language="eng", entered="200101"):
    return f"008 {entered}s{year}    xx            000 0 {language} d"


def raw_record(fields, leader=BOOK):
    """From tags and bytes, in whatever character set."""
    directory = body = b""
    for tag, data in fields:
        directory += b"%s%04d%05d" % (tag.encode(), min(len(data) + 1, 9999), min(len(body), 99999))
        body += data + b"\x1e"
    base = 24 + len(directory) + 1
    head = f"{min(base + len(body) + 1, 99999):05}{leader[5:12]}{base:05}{leader[17:]}"
    return head.encode() + directory + b"\x1e" + body + b"\x1d"


def parsed(data):
    """A UTF-8 record, whose lengths must be true."""
    assert int(data[:5]) == len(data)
    return pymarc.Record(data, force_utf8=True)


def lines_of(data):
    """As `record` takes them."""
    return [
        f"{field.tag} {field.data}"
        if field.is_control_field()
        else f"{field.tag} {''.join(field.indicators).replace(' ', '#')} "
        + "".join(f"${code}{value}" for code, value in field.subfields)
        for field in parsed(data).fields
    ]


def id_of(data):
    return parsed(data)["001"].data
