"""An association's named result sets. Past a limit, the one used least recently goes."""

from collections import OrderedDict

from zserver.catalogue import ResultSet
from zserver.config import Limits
from zserver.diagnostics import Condition, Diagnostic

_REMEMBERED = 10_000


class ResultSets:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._sets: OrderedDict[bytes, tuple[ResultSet, int]] = OrderedDict()
        self._memory = 0
        # Hashes of the names of sets that we dropped: a name may be as long as a request.
        self._dropped: dict[int, None] = {}

    def __contains__(self, name: bytes) -> bool:
        return name in self._sets

    def names(self) -> list[bytes]:
        return list(self._sets)

    def was_dropped(self, name: bytes) -> bool:
        return hash(name) in self._dropped

    def get(self, name: bytes) -> ResultSet:
        if name not in self._sets:
            dropped = self.was_dropped(name)
            condition = Condition.RESULT_SET_DELETED_BY_TARGET if dropped else Condition.NO_SUCH_RESULT_SET
            raise Diagnostic(condition, name.decode(errors="replace"))
        self._sets.move_to_end(name)
        return self._sets[name][0]

    def put(self, name: bytes, found: ResultSet) -> None:
        size, most = len(name) + found.memory, self._limits.result_set_memory
        if size > most:
            raise Diagnostic(Condition.RESOURCES_EXHAUSTED, f"a result set may take {most} bytes at most")
        self.remove(name)
        self._sets[name] = (found, size)
        self._memory += size
        while len(self._sets) > self._limits.result_sets or self._memory > most:
            oldest = next(iter(self._sets))
            self.remove(oldest)
            self._dropped[hash(oldest)] = None
            if len(self._dropped) > _REMEMBERED:
                del self._dropped[next(iter(self._dropped))]

    def remove(self, name: bytes) -> None:
        self._dropped.pop(hash(name), None)
        if name in self._sets:
            self._memory -= self._sets.pop(name)[1]
