"""BER by hand, for the APDUs that YAZ cannot send. Tags are written out as the standard numbers them."""

from dataclasses import dataclass

UNIVERSAL, CONTEXT = 0, 0x80


def tlv(tag, content=b"", kind=CONTEXT):
    """A list makes a constructed value, in which None is left out. An int or a str is encoded as such."""
    if isinstance(content, list):
        kind, content = kind | 0x20, b"".join(filter(None, content))
    elif isinstance(content, int):
        content = content.to_bytes(content.bit_length() // 8 + 1, signed=True)
    elif isinstance(content, str):
        content = content.encode()
    head = bytes([kind | tag]) if tag < 31 else bytes([kind | 31]) + _base128(tag)
    size = len(content)
    return head + (bytes([size]) if size < 128 else b"\x83" + size.to_bytes(3)) + content


def optional(tag, content):
    return None if content is None else tlv(tag, content)


def _base128(number):
    digits = [number & 0x7F]
    while number := number >> 7:
        digits.insert(0, number & 0x7F | 0x80)
    return bytes(digits)


def oid(dotted):
    first, second, *rest = map(int, dotted.split("."))
    return b"".join(map(_base128, [first * 40 + second, *rest]))


def sequence(*parts):
    return tlv(16, list(parts), UNIVERSAL)


def external(dotted, value):
    return tlv(8, [tlv(6, oid(dotted), UNIVERSAL), tlv(0, [value])], UNIVERSAL)


def bits(numbers):
    return b"\0" + sum(1 << 23 - number for number in numbers).to_bytes(3)


@dataclass
class Value:
    head: bytes
    tag: int  # negative for a universal one
    content: bytes
    parts: list | None

    def __getitem__(self, tag):
        return next(part for part in self.parts if part.tag == tag)

    def __contains__(self, tag):
        return any(part.tag == tag for part in self.parts)

    def __int__(self):
        return int.from_bytes(self.content, signed=True)

    def bits(self):
        digits = "".join(f"{byte:08b}" for byte in self.content[1:])
        return {at for at, digit in enumerate(digits) if digit == "1"}

    def walk(self):
        yield self
        for part in self.parts or ():
            yield from part.walk()

    def indefinite(self):
        if self.parts is None:
            return self.head + b"\x82" + len(self.content).to_bytes(2) + self.content
        return self.head + b"\x80" + b"".join(part.indefinite() for part in self.parts) + b"\0\0"


def parse(data, at=0):
    """A value of definite length, and where it ends. IndexError if the data ends first."""
    start, first, tag = at, data[at], data[at] & 31
    at += 1
    if tag == 31:
        tag = 0
        while True:
            tag, at = tag << 7 | data[at] & 0x7F, at + 1
            if data[at - 1] < 0x80:
                break
    head, size, at = data[start:at], data[at], at + 1
    if size & 0x80:
        size, at = int.from_bytes(data[at : at + (size & 0x7F)]), at + (size & 0x7F)
    end, content, parts = at + size, data[at : at + size], None
    if end > len(data):
        raise IndexError
    if first & 0x20:
        parts = []
        while at < end:
            part, at = parse(data, at)
            parts.append(part)
    return Value(head, tag if first & CONTEXT else -tag, content, parts), end
