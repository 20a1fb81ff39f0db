"""Our quicker BER types against asn1tools' own."""

import random
from pathlib import Path

import asn1tools
import pytest

from tests.fuzzing import targets
from tests.fuzzing.test_mutations import mutated
from tests.support import apdus
from tests.support.ber import parse, tlv
from zserver.config import Limits
from zserver.z3950 import codec, framing
from zserver.z3950.ber import bounded, reading


@pytest.fixture(scope="module")
def stock():
    return asn1tools.compile_files(str(Path(codec.__file__).with_name("z3950.asn")))


def test_what_asn1tools_decodes_we_decode_alike(stock, monkeypatch):
    # Its own have no bound, and read an unfinished object identifier on into the next value.
    monkeypatch.setattr(asn1tools.codecs.ber.ObjectIdentifier, "decode_content", bounded.Oid.decode_content)
    monkeypatch.setattr(asn1tools.codecs.ber.Integer, "decode_content", bounded.Integer.decode_content)
    chance, seeds, compared = random.Random(210), targets.SEEDS[targets.association], 0
    for apdu in [*seeds, *(mutated(chance.choice(seeds), chance) for _ in range(8000))]:
        try:
            expected = stock.decode("APDU", framing.definite(apdu, Limits()))
        except (framing.Malformed, asn1tools.Error, LookupError, TypeError, ValueError):
            continue
        assert codec.decode_apdu(apdu, Limits()) == expected, apdu
        compared += 1
    assert compared > 1000


@pytest.mark.parametrize("number", [0, 127, 128, 255, 256, 32767, 32768, 1 << 40, -1, -128, -129])
def test_numbers_and_lengths_are_encoded_alike(stock, number):
    request = {"referenceId": bytes(abs(number) % 70_000), "set": b"a", "start": number, "count": 1}
    assert codec.encode("PresentRequest", request) == stock.encode("PresentRequest", request)


def test_members_out_of_order_and_unknown_ones():
    apdu = tlv(24, [tlv(29, 2), tlv(30, 1), tlv(31, "a"), tlv(999, 0)])
    assert codec.decode_apdu(apdu, Limits()) == ("presentRequest", {"set": b"a", "start": 1, "count": 2})


def test_a_value_that_outgrows_its_enclosing_value_is_refused():
    apdu = bytearray(apdus.present())
    apdu[1] -= 1
    with pytest.raises(framing.Malformed):
        codec.decode_apdu(bytes(apdu), Limits())


def rewritten(value, form):
    """The same value. `form` is given each constructed value's size, and says how to write it."""
    content = value.content if value.parts is None else b"".join(rewritten(one, form) for one in value.parts)
    forms = {
        "shortest": framing.length_octets(len(content)) + content,
        "long": b"\x82" + len(content).to_bytes(2) + content,
        "indefinite": b"\x80" + content + b"\0\0",
    }
    return value.head + forms["shortest" if value.parts is None else form(len(content))]


TERMS = [tlv(0, [apdus.term(word, a1=4, a5=1)]) for word in ("river", "\0\0", "x" * 127)]
TREE = tlv(1, [tlv(1, [*TERMS[:2], tlv(46, [tlv(0)])]), TERMS[2], tlv(46, [tlv(1)])])
USUAL = [apdus.search([TREE], ref=b"\0\0"), apdus.search("river"), apdus.present(300, 10)]


@pytest.mark.parametrize("apdu", USUAL, ids=["tree", "word", "present"])
@pytest.mark.parametrize("small", ["shortest", "long", "indefinite"])
@pytest.mark.parametrize("large", ["long", "indefinite"])
def test_the_usual_requests_do_not_need_asn1tools(stock, apdu, small, large):
    other = rewritten(parse(apdu)[0], lambda size: small if size < 128 else large)
    assert reading.reader(codec.types()["APDU"].type)(other) == stock.decode("APDU", apdu)


@pytest.mark.parametrize("apdu", USUAL, ids=["tree", "word", "present"])
def test_any_mixture_of_lengths_is_framed_and_read_alike(stock, apdu):
    chance = random.Random(210)
    for _ in range(200):
        other = rewritten(parse(apdu)[0], lambda _: chance.choice(["shortest", "long", "indefinite"]))
        assert codec.decode_apdu(other, Limits()) == stock.decode("APDU", apdu)
        framer, cut = framing.Framer(Limits()), chance.randrange(len(other))
        framer.buffer += other[:cut]
        assert framer.next() is None
        framer.buffer += other[cut:] + other
        assert (framer.next(), framer.next(), framer.next()) == (other, other, None)
