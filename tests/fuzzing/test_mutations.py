"""The fuzzer's targets, on seeded mutations of its first inputs and on the inputs that once failed."""

import random

import pytest

from tests.fuzzing import targets

AWKWARD = [
    b"\0",
    b"\x1b",
    b"\x1d",
    b"\x1e",
    b"\x1f",
    b"\x80",
    b"\xff",
    b"\n",
    b'"',
    b"\\",
    b"$",
    b"*",
    b"-",
    b"9",
]
AWKWARD += ["²".encode(), "\u0301".encode(), b"%00", b"&#0;", b"\\ud800"]
ONCE_FAILED = []


def mutated(seed, chance):
    data = bytearray(seed)
    for _ in range(chance.choice((1, 1, 2, 5))):
        at, other = chance.randrange(len(data) + 1), chance.randrange(len(seed))
        new = chance.choice([chance.randbytes(1), chance.choice(AWKWARD), seed[other : other + 8], b""])
        data[at : at + chance.choice((len(new), len(new), 0, 3))] = new
    return bytes(data)


@pytest.mark.parametrize("target", targets.SEEDS)
def test_no_mutation_is_our_fault(target):
    chance, seeds = random.Random(210), targets.SEEDS[target]
    for data in [*seeds, *(mutated(chance.choice(seeds), chance) for _ in range(1500))]:
        try:
            target(data)
        except Exception as error:
            raise AssertionError(f"{target.__name__}({data!r})") from error


@pytest.mark.parametrize(("target", "data"), ONCE_FAILED)
def test_an_input_that_once_failed(target, data):
    assert target(data) is None
