"""Resource report, Resource control and Trigger-resource-control."""

import asyncio
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from zserver.diagnostics import Condition, Diagnostic
from zserver.scheduling.waiting import wait
from zserver.wording import agreeing
from zserver.z3950 import codec, oids
from zserver.z3950.codec import Fields
from zserver.z3950.negotiated import Option
from zserver.z3950.operation import AssociationState, Operation, Usage

_SUCCESS, _FAILED, _UNKNOWN_OPERATION = 0, 2, 6
_REPORT, _CONTROL, _CANCEL = 1, 2, 3
_NO_PARTIAL_RESULTS = 3
_RECORDS, _OPERATION_TIME, _ASSOCIATION_TIME, _ELAPSED = 3, 5, 7, 11
_OPERATION_COST, _ASSOCIATION_COST, _PRESENT_COST = 8, 10, 14
_COSTS = (_OPERATION_COST, _ASSOCIATION_COST, _PRESENT_COST)
# yaz-client shows a request and never answers it, so finished work waits no longer than this.
_TIMEOUT = 2.0
_UNCONTROLLED = nullcontext()


def serve(operation: Operation) -> Fields:
    request, state = operation.request, operation.state
    usage = None
    if "operation" in request and (usage := state.usages.get(request["operation"])) is None:
        return {"status": _UNKNOWN_OPERATION}
    return {"status": _SUCCESS, "report": report(state, request.get("reportFormat"), usage)}


def refuse(operation: Operation, diagnostic: Diagnostic) -> Fields:
    return {"status": _FAILED}


def report(state: AssociationState, form: str | None, operation: Usage | None = None) -> Fields:
    """A resource report on the association and, if given, one operation. `form` is only a preference."""
    accounting, whole = state.backend.settings.accounting, state.usage()
    usage = operation or whole

    def cents(records: int) -> int:
        return round(records * accounting.record_price * 100)

    figures = {
        _RECORDS: usage.records,
        _ASSOCIATION_TIME: round(whole.processor_time * 1000),
        _ASSOCIATION_COST: cents(whole.records),
        _PRESENT_COST: cents(whole.records),
        _ELAPSED: round(usage.elapsed * 1000),
    }
    if operation:
        figures[_OPERATION_TIME] = round(usage.processor_time * 1000)
        figures[_OPERATION_COST] = cents(usage.records)
    cost = cents(usage.records) / 100
    sent = f"{usage.records} {agreeing(usage.records, 'record')}"
    message = f"{sent} sent in {usage.elapsed:.3f} s, cost {cost:.2f}".encode()
    if form == oids.RESOURCE2:
        estimates: list[Fields] = [
            {"type": ("number", kind), "value": {"value": value, "unit": _unit(kind, accounting.currency)}}
            for kind, value in sorted(figures.items())
        ]
        return codec.external(oids.RESOURCE2, "Resource2", {"estimates": estimates, "message": message})
    estimates = [
        {"type": kind, "value": value} | ({"currency": accounting.currency} if kind in _COSTS else {})
        for kind, value in sorted(figures.items())
    ]
    return codec.external(oids.RESOURCE1, "Resource1", {"estimates": estimates, "message": message})


def _unit(kind: int, currency: int) -> Fields:
    if kind in _COSTS:
        standard = ("string", b"iso4217-1990")
        return {"system": b"z3950", "kind": standard, "name": ("number", currency), "scale": -2}
    if kind == _RECORDS:
        return {"name": ("string", b"records")}
    return {"system": b"SI", "kind": ("string", b"time"), "name": ("string", b"second"), "scale": -3}


def trigger(operation: Operation, request: Fields) -> None:
    if operation.entry.service == "init":
        return
    if request["action"] == _CANCEL:
        operation.interrupt(Diagnostic(Condition.STOPPED_BY_CLIENT, "cancelled"))
    elif request["action"] in (_REPORT, _CONTROL) and Option.RESOURCE_CONTROL in operation.negotiated.options:
        _send_control(operation, request["action"] == _CONTROL, request)


def controlled(operation: Operation) -> AbstractContextManager[None]:
    """While the work lasts, a client that takes resource control is asked now and then whether to go on."""
    return _asking(operation) if Option.RESOURCE_CONTROL in operation.negotiated.options else _UNCONTROLLED


@contextmanager
def _asking(operation: Operation) -> Iterator[None]:
    job, interval = operation.job, operation.state.backend.settings.server.resource_control_after
    timer: asyncio.TimerHandle | None = None

    def set_timer() -> None:
        nonlocal timer
        left = operation.last_control_at + interval - operation.usage().elapsed
        timer = timer or asyncio.get_running_loop().call_later(left, ask)

    def ask() -> None:
        nonlocal timer
        timer, operation.last_control_at = None, operation.usage().elapsed
        set_timer()
        if not operation.questions:
            _send_control(operation, needs_answer=True)

    job.before_wait = (set_timer,)
    try:
        yield
    finally:
        job.before_wait = ()
        if timer:
            timer.cancel()
    if unanswered := operation.questions.get("resourceControlResponse"):
        wait(unanswered, _TIMEOUT)


def _send_control(operation: Operation, needs_answer: bool, trigger: Fields | None = None) -> None:
    if needs_answer and "resourceControlResponse" in operation.questions:
        return
    request = {
        "suspended": False,
        "report": report(operation.state, (trigger or {}).get("reportFormat"), operation.usage()),
        "partialResults": _NO_PARTIAL_RESULTS,
        "responseRequired": needs_answer,
        "triggered": trigger is not None,
    }

    def answered(response: "asyncio.Future[Fields]") -> None:
        if not response.result()["proceed"]:
            operation.interrupt(Diagnostic(Condition.STOPPED_BY_CLIENT, "told not to continue"))

    if needs_answer:
        operation.ask("resourceControl", request).add_done_callback(answered)
    else:
        operation.send("resourceControlRequest", request)
