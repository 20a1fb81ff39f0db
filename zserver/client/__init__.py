"""Searching other Z39.50 servers, with the server's own codec."""
