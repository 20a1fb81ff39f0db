"""The fuzzer's targets, on seeded mutations of its first inputs and on the inputs that once failed."""

import random

import pytest

from tests.fuzzing import targets

AWKWARD = [bytes([byte]) for byte in b'\0\x1b\x1d\x1e\x1f\x80\xff\n"\\$*-9']
AWKWARD += ["²".encode(), "\u0301".encode(), b"%00", b"&#0;", b"\\ud800"]
ONCE_FAILED = {
    targets.file: [
        b"000000001 LDR   L 00000nam^a2200000^a^4500\n000000001 24510 L $$aOne\x1dtwo\n",
        b"=LDR  00000nam a2200000 a 4500\n\n=LDR  00000nam a2200000 a 4500\n",
    ]
}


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
    mutations = [mutated(chance.choice(seeds), chance) for _ in range(600)]
    for data in [*seeds, *ONCE_FAILED.get(target, ()), *mutations]:
        try:
            target(data)
        except Exception as error:
            raise AssertionError(f"{target.__name__}({data!r})") from error
