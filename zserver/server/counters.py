"""Counters in shared memory. Each worker writes only to its own row, so nothing is locked."""

import zlib
from bisect import bisect_left
from multiprocessing.sharedctypes import RawArray
from typing import Any

from zserver.catalogue import LogEntry
from zserver.z3950.services import SERVICES

OPERATIONS = [
    *(("z39.50", service.name) for service in SERVICES.values()),
    *(("sru", name) for name in ("searchRetrieve", "scan", "explain")),
    *(("web", name) for name in ("home", "search", "record")),
]
SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# For each operation: these three, and then a count for each bucket of the time histogram.
REFUSALS, RECORDS, TIME, BUCKETS = range(4)
_WIDTH = BUCKETS + len(SECONDS) + 1
_STARTS = {operation: at * _WIDTH for at, operation in enumerate(OPERATIONS)}
# The cells from IS_READY on are reset when their worker dies. Addresses are counted by a hash.
_END = len(OPERATIONS) * _WIDTH
ACCEPTED, REFUSED, RESTARTS, IS_READY, OPEN, _BY_ADDRESS = range(_END, _END + 6)
_ADDRESSES = 1 << 15
_ROW = _BY_ADDRESS + _ADDRESSES


class Counters:
    def __init__(self, workers: int, row: int = 0, cells: Any = None) -> None:
        self.workers = workers
        self._cells = RawArray("d", workers * _ROW) if cells is None else cells
        self._start = row * _ROW

    def row(self, number: int) -> "Counters":
        return Counters(self.workers, number, self._cells)

    def add(self, cell: int, amount: float = 1) -> None:
        self._cells[self._start + cell] += amount

    def total(self, cell: int) -> float:
        return float(sum(self._cells[cell::_ROW]))

    def clear(self) -> None:
        """Reset the gauges of a worker that has died."""
        self._cells[self._start + IS_READY : self._start + _ROW] = [0] * (_ROW - IS_READY)

    def count_request(self, entry: LogEntry) -> None:
        cells, start = self._cells, self._start + _STARTS[entry.protocol, entry.service]
        cells[start + BUCKETS + bisect_left(SECONDS, entry.seconds)] += 1
        cells[start + TIME] += entry.seconds
        if entry.refusal:
            cells[start + REFUSALS] += 1
        if entry.records:
            cells[start + RECORDS] += len(entry.records)

    def of(self, operation: tuple[str, str]) -> list[float]:
        return [self.total(_STARTS[operation] + at) for at in range(_WIDTH)]


def address_cell(source: str) -> int:
    return _BY_ADDRESS + zlib.crc32(source.encode()) % _ADDRESSES
