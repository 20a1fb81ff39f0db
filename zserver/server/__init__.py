"""Sockets, limits on connections, and shutdown."""

from zserver.server.server import Server

__all__ = ["Server"]
