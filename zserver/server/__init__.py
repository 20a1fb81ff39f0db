"""Sockets, TLS, worker processes, limits on connections, the log, metrics and shutdown."""
