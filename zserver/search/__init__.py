"""Turning records into index terms, and queries into sets of records."""
