"""Changing a catalogue: loading, syncing and reindexing; and reading it whole, to export or check it."""
