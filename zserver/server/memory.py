"""Frees unused tables, and tunes the garbage collector and malloc, before a worker serves."""

import ctypes
import gc
import platform

from asn1tools.codecs import per, uper

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE = 4 << 20  # bytes: more than the positions of a common word in one block


def tune() -> None:
    for codec in (per, uper):  # Z39.50 has no use for these encodings, whose tables take 13 MB
        codec.BMPString.ENCODE_DECODE_MAP.clear()
    gc.freeze()  # or each full collection would walk every module, while all clients wait
    if platform.libc_ver()[0] == "glibc":
        # By default glibc raises both to fit the largest block yet, and keeps up to 64 MB after a large sort.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE)
