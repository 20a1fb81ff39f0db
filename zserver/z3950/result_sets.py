"""An association's named result sets. Past a limit, the least recently used is deleted."""

from collections import OrderedDict

from zserver.catalogue import Backend, ResultSet
from zserver.diagnostics import Condition, Diagnostic

_REMEMBERED = 2_000
_ASSURED = 64 << 10  # bytes that an association may keep, however much the others have


class ResultSets:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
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
        self.remove(name)
        limits, size = self._backend.limits, len(name) + found.memory
        left_by_others = limits.all_result_set_memory - self._backend.set_memory + self._memory
        most = min(limits.result_set_memory, max(left_by_others, _ASSURED))
        if size > most:
            raise Diagnostic(Condition.RESOURCES_EXHAUSTED, f"there is room for result sets of {most} bytes")
        self._sets[name] = (found, size)
        self._grow(size)
        while len(self._sets) > limits.result_sets or self._memory > most:
            oldest = next(iter(self._sets))
            self.remove(oldest)
            self._dropped[hash(oldest)] = None
            if len(self._dropped) > _REMEMBERED:
                del self._dropped[next(iter(self._dropped))]

    def remove(self, name: bytes) -> None:
        if name in self._sets:
            self._grow(-self._sets.pop(name)[1])
        else:
            self._dropped.pop(hash(name), None)

    def clear(self) -> None:
        self._sets.clear()
        self._dropped.clear()
        self._grow(-self._memory)

    def _grow(self, size: int) -> None:
        self._memory += size
        self._backend.set_memory += size
