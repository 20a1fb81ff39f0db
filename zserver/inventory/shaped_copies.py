"""A record as each profile sends it, with all its holdings fields. Part of the stored format.

A copy is its shaping's key and then its bytes, deflated with the stored record as the dictionary. So it takes
little more room than what differs, and zlib refuses it for any other record.
"""

import zlib

KEY_SIZE = 8
_MEMORY_LEVEL = 4  # zlib clears its tables for each copy, and a record is short


def packed(key: bytes, marc: bytes, shaped: bytes) -> bytes:
    """A record's copies are stored one after another."""
    deflater = zlib.compressobj(memLevel=_MEMORY_LEVEL, strategy=zlib.Z_FIXED, zdict=marc)
    return key + deflater.compress(shaped) + deflater.flush()


def find(key: bytes, marc: bytes, copies: bytes) -> bytes | None:
    """None if there is no sound copy with this key."""
    inflater = zlib.decompressobj(zlib.MAX_WBITS, marc)
    try:
        shaped = inflater.decompress(copies.partition(key)[2])
    except zlib.error:
        return None
    return shaped if inflater.eof else None
