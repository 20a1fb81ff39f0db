"""The web page: how to connect, a search, and each record as a partner would get it."""

from zserver.web.pages import answer

__all__ = ["answer"]
