"""A client that writes its APDUs by hand, and has tshark check all that passed."""

import ctypes
import re
import socket
import struct
import subprocess
import tempfile

from tests.support import zoom
from tests.support.ber import UNIVERSAL, bits, oid, optional, parse, sequence, tlv

USMARC = "1.2.840.10003.5.10"
SEARCH, PRESENT, DELETE, REPORT, TRIGGER, CONTROL, ACCESS, SCAN, SORT = range(9)
SEGMENTS, FRAGMENTS, CONCURRENT, NAMED_SETS, DUPLICATES = 11, 12, 13, 14, 18
USUAL = (SEARCH, PRESENT, NAMED_SETS)


def init(*options, versions=(0, 1, 2), message=1 << 20, record=None, login=None, ref=None, more=None):
    sizes = [tlv(5, message), tlv(6, message if record is None else record)]
    given = [tlv(3, bits(versions)), tlv(4, bits([*USUAL, *options])), *sizes]
    return tlv(20, [optional(2, ref), *given, optional(7, login and [login]), more])


def term(text, **attributes):
    """Attributes are named a1 to a6."""
    listed = [sequence(tlv(120, int(name[1:])), tlv(121, value)) for name, value in attributes.items()]
    return tlv(102, [tlv(44, listed), tlv(45, text)])


def search(
    text,
    name="default",
    *,
    ref=None,
    replace=True,
    bounds=(0, 1, 0),
    databases=("Default",),
    more=(),
    **attributes,
):
    rpn = text if isinstance(text, list) else [tlv(0, [term(text, **attributes)])]
    query = tlv(21, [tlv(1, [tlv(6, oid("1.2.840.10003.3.1"), UNIVERSAL), *rpn])])
    sizes = [tlv(tag, size) for tag, size in zip((13, 14, 15), bounds, strict=True)]
    where = [tlv(16, int(replace)), tlv(17, name), tlv(18, [tlv(105, one) for one in databases])]
    return tlv(22, [optional(2, ref), *sizes, *where, *more, query])


def present(start=1, count=1, name="default", *, ref=None, more=()):
    return tlv(24, [optional(2, ref), tlv(31, name), tlv(30, start), tlv(29, count), *more])


def close(ref=None, more=None):
    return tlv(48, [optional(2, ref), tlv(211, 0), more])


def diagnostic(value):
    """The code and addinfo of the first diagnostic inside a value, if there is one."""
    for part in value.walk():
        if part.parts and part.parts[0].content == oid("1.2.840.10003.4.1"):
            return int(part.parts[1]), part.parts[2].content.decode()
    return None


def records(response):
    """Each record's bytes, or the code of its surrogate diagnostic."""
    held = [named[1].parts[0] for named in response[28].parts] if 28 in response else []
    return [one[-8][1].content if one.tag == 1 else diagnostic(one)[0] for one in held]


class Wire:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 60, (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.passed = []  # whether we sent it, and the APDU
        self._held = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, *apdus):
        self.passed += [(True, apdu) for apdu in apdus]
        self.socket.sendall(b"".join(apdus))

    def receive(self):
        """None once the server has hung up."""
        while True:
            try:
                value, end = parse(self._held)
            except IndexError:
                if not (data := self.socket.recv(1 << 20)):
                    return None
                self._held += data
            else:
                self.passed.append((False, self._held[:end]))
                self._held = self._held[end:]
                return value

    def ask(self, apdu):
        self.send(apdu)
        return self.receive()

    def dissected(self):
        """All that passed as tshark reads it, by the standard's own ASN.1. It must find no fault."""
        capture, sent = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, 101)], {True: 1, False: 1}
        passed = [
            (ours, apdu) for ours, apdu in self.passed if len(apdu) >= 8
        ]  # it cannot frame a shorter one
        for ours, apdu in passed:
            ports = (40000, 210) if ours else (210, 40000)
            tcp = struct.pack("!HHIIBBHHH", *ports, sent[ours], sent[not ours], 0x50, 0x18, 65535, 0, 0)
            packet = (
                struct.pack("!BBHIBBH", 0x45, 0, 40 + len(apdu), 0, 64, 6, 0) + b"\x7f\0\0\1" * 2 + tcp + apdu
            )
            capture.append(struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet)
            sent[ours] += len(apdu)
        done = subprocess.run(
            ["tshark", "-r", "-", "-O", "z3950"], input=b"".join(capture), capture_output=True
        )
        text = done.stdout.decode(errors="replace")
        faults = [line.strip() for line in text.splitlines() if re.search("Malformed|BER Error", line)]
        assert not faults, faults[:2]
        assert len(re.findall("Z39.50 Protocol", text)) == len(passed)
        return text


def printed_by_yaz(apdu):
    """The APDU as YAZ's codec, which is compiled from the standard's ASN.1, decodes it."""
    yaz, libc = zoom.library(), ctypes.CDLL(None)
    yaz.odr_createmem.restype = libc.fopen.restype = ctypes.c_void_p
    decoder, printer = (ctypes.c_void_p(yaz.odr_createmem(direction)) for direction in (0, 2))
    decoded = ctypes.c_void_p()
    yaz.odr_setbuf(decoder, apdu, len(apdu), 0)
    assert yaz.z_APDU(decoder, ctypes.byref(decoded), 0, None), "YAZ cannot decode it"
    with tempfile.NamedTemporaryFile() as file:
        yaz.odr_setprint(printer, ctypes.c_void_p(libc.fopen(file.name.encode(), b"w")))
        yaz.z_APDU(printer, ctypes.byref(decoded), 0, None)
        yaz.odr_destroy(printer)  # closes the file
        yaz.odr_destroy(decoder)
        return file.read().decode(errors="replace")
