"""One association: which APDU may come when, and the operations that are under way."""

import asyncio
import logging
from collections import deque

from zserver.catalogue import Backend, Client
from zserver.diagnostics import Condition, Diagnostic
from zserver.scheduling.scheduler import Cancelled, Job, restarting
from zserver.transport.channel import Channel, CloseReason
from zserver.z3950 import codec, framing
from zserver.z3950.codec import Fields
from zserver.z3950.negotiated import Option
from zserver.z3950.operation import AssociationState, CloseAssociation, Operation, Service
from zserver.z3950.result_sets import ResultSets
from zserver.z3950.services import SERVICES, resources

log = logging.getLogger(__name__)

_LARGEST_DECODED_INLINE = 2048  # bytes
_MOST_WAITING = 64
# A client may send its requests and Close together. They get this many seconds before they are dropped.
_GRACE = 1.0
_LOGGED_REASONS = (CloseReason.RESOURCES, CloseReason.SECURITY, CloseReason.PROTOCOL_ERROR)


class Association:
    def __init__(self, channel: Channel, backend: Backend, client: Client) -> None:
        self._state = AssociationState(channel, backend, client, ResultSets(backend))
        self._framer = framing.Framer(backend.limits)
        self._waiting: deque[tuple[str, Fields, int]] = deque()  # each with its size
        self._waiting_bytes = 0
        self._decoding: asyncio.Future[tuple[str, Fields]] | None = None
        self._admitted: list[Job] = []  # started once the buffer is read, since a cancel may follow
        self._pending_close: tuple[CloseReason, str, Fields] | None = None  # to follow the last reply
        self._has_received = self._is_ended = False

    @property
    def is_busy(self) -> bool:
        """Whether the client is waiting for us. An operation that awaits its login does not count."""
        running = self._state.running
        return bool(self._decoding) or any("accessControlResponse" not in one.questions for one in running)

    @property
    def partial_bytes(self) -> int:
        """The bytes of a request that is still arriving."""
        return len(self._framer.buffer)

    def receive(self, data: bytes) -> None:
        if not self._pending_close:
            self._has_received = True
            self._framer.buffer += data
            self._advance()

    def finish(
        self, reason: CloseReason, message: str, grace: float = _GRACE, request: Fields | None = None
    ) -> None:
        """Read no more, answer what has been asked if it takes no longer than `grace`, and close."""
        if not self._pending_close:
            self._pending_close = (reason, message, request or {})
            self._advance()
            if not self._is_ended:
                asyncio.get_running_loop().call_later(grace, self._close)

    def abandon(self) -> None:
        """Cancel all operations and free the result sets, since the client is gone."""
        self._is_ended = True
        self._pending_close = self._pending_close or (CloseReason.FINISHED, "", {})
        self._waiting.clear()
        self._state.sets.clear()
        self._framer.buffer = bytearray()
        for operation in self._state.running:
            operation.job.cancel()

    def _advance(self) -> None:
        state, framer, waiting = self._state, self._framer, self._waiting
        while waiting and self._may_begin(waiting[0][0]):
            kind, request, size = waiting.popleft()
            self._waiting_bytes -= size
            self._admit(kind, request)
        while True:
            is_reading = not (self._decoding or (waiting and self._is_full))
            if not (framer.buffer and is_reading) or self._pending_close or not self._read():
                break
        # Read from the socket only when everything received so far has been decoded and queued.
        state.channel.set_reading(is_reading)
        if self._pending_close and not (state.running or waiting):
            self._close()
        elif self._admitted:
            admitted, self._admitted = self._admitted, []
            state.backend.scheduler.start(*admitted)

    @property
    def _is_full(self) -> bool:
        most = self._state.backend.limits.request_size
        return len(self._waiting) >= _MOST_WAITING or self._waiting_bytes > most

    def _read(self) -> bool:
        limits, apdu = self._state.backend.limits, None
        try:
            if not (apdu := self._framer.next()):
                return False
            if (size := len(apdu)) <= _LARGEST_DECODED_INLINE:
                kind, fields = codec.decode_apdu(apdu, limits)
                self._accept(kind, fields, size)
            else:
                loop = asyncio.get_running_loop()
                self._decoding = loop.run_in_executor(None, codec.decode_apdu, apdu, limits)
                self._decoding.add_done_callback(lambda decoding: self._decoded(decoding, apdu))
        except framing.Malformed as error:
            self._refuse(error, apdu or self._framer.buffer)
        return True

    def _decoded(self, decoding: "asyncio.Future[tuple[str, Fields]]", apdu: bytes) -> None:
        self._decoding = None
        try:
            decoded = decoding.result()
            if not self._is_ended:
                self._accept(*decoded, len(apdu))
        except framing.Malformed as error:
            self._refuse(error, apdu)
        self._advance()

    def _refuse(self, error: framing.Malformed, apdu: bytes | bytearray) -> None:
        reason = CloseReason.RESOURCES if isinstance(error, framing.Oversized) else CloseReason.PROTOCOL_ERROR
        self.finish(reason, str(error), request={"referenceId": framing.reference_id(apdu)})

    def _accept(self, kind: str, fields: Fields, size: int) -> None:
        if kind in SERVICES:
            if self._waiting or (self._state.running and not self._may_begin(kind)):
                self._waiting.append((kind, fields, size))
                self._waiting_bytes += size
            else:
                self._admit(kind, fields)
        elif kind == "close":
            self.finish(CloseReason.FINISHED, "", request=fields)
        elif kind not in ("triggerRequest", "accessControlResponse", "resourceControlResponse"):
            raise framing.Malformed(f"a server takes no {kind}")
        elif not (operation := self._operation_for(fields)):
            pass  # it has ended meanwhile
        elif kind == "triggerRequest":
            resources.trigger(operation, fields)
        elif (question := operation.questions.pop(kind, None)) and not question.done():
            question.set_result(fields)

    def _operation_for(self, fields: Fields) -> Operation | None:
        running, named = self._state.running, fields.get("referenceId")
        if named is None and len(running) == 1:
            return running[0]
        return next((one for one in running if one.reference_id == named), None)

    def _may_begin(self, kind: str) -> bool:
        state = self._state
        return not state.running or (
            Option.CONCURRENT_OPERATIONS in state.negotiated.options
            and len(state.running) < state.backend.limits.operations
            and kind != "initRequest"
            and state.running[0].entry.service != "init"
        )

    def _admit(self, kind: str, request: Fields) -> None:
        state, service = self._state, SERVICES[kind]
        operation = Operation(state, service.name, request)
        state.running.append(operation)
        operation.job = job = Job(state.backend.scheduler, self._perform, service, operation)
        self._admitted.append(job)

    def _perform(self, service: Service, operation: Operation) -> None:
        state = self._state
        try:
            if self._is_ended:
                return
            state.channel.wait_until_drained()
            if not state.is_open and service.name != "init":
                raise CloseAssociation(CloseReason.PROTOCOL_ERROR, "an association begins with Init")
            state.send(f"{service.name}Response", self._response(service, operation), operation.reference_id)
        except CloseAssociation as closing:
            self._waiting.clear()
            self.finish(closing.reason, str(closing), request=operation.request)
        except Exception:
            log.exception("Could not answer %sRequest", service.name)
            self._waiting.clear()
            self.finish(CloseReason.SYSTEM_PROBLEM, "the server failed", request=operation.request)
        finally:
            operation.end()
            if self._waiting or self._framer.buffer or self._pending_close:
                self._advance()

    def _response(self, service: Service, operation: Operation) -> Fields:
        try:
            if not (refusal := operation.interruption):
                operation.is_interruptible = True
                if operation.output is not None:
                    operation.wait_for_readers(operation.output)
                return restarting(service.serve, operation)
        except Cancelled:
            if self._is_ended or not (refusal := operation.interruption):
                raise
        except Diagnostic as diagnostic:
            refusal = diagnostic
        except framing.Malformed as error:
            raise CloseAssociation(CloseReason.PROTOCOL_ERROR, str(error)) from None
        except CloseAssociation:
            raise
        except Exception:
            log.exception("Could not answer %sRequest", service.name)
            refusal = Diagnostic(Condition.PERMANENT_SYSTEM_ERROR, "the server failed; its log says why")
        finally:
            operation.is_interruptible = False
        operation.entry.refusal = refusal
        return service.refuse(operation, refusal)

    def _close(self) -> None:
        if self._is_ended or not self._pending_close:
            return
        state = self._state
        reason, message, request = self._pending_close
        if reason in _LOGGED_REASONS and self._has_received:
            log.warning("Closed the association with %s: %s", state.client.address, message)
        if state.negotiated.version > 2:
            close: Fields = {"reason": reason.value}
            if message:
                close["message"] = codec.visible(message)
            if "reportFormat" in request or Option.RESOURCE_REPORT in state.negotiated.options:
                close["report"] = resources.report(state, request.get("reportFormat"))
            state.send("close", close, request.get("referenceId"))
        self.abandon()
        state.channel.close()
