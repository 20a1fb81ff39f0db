"""SRU 1.1, 1.2 and 2.0."""

from zserver.sru.service import answer, is_sru

__all__ = ["answer", "is_sru"]
