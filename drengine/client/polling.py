"""The bridge's streams, made of repeated requests for a transport that has only replies."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from drengine.client.errors import raise_if_failed
from drengine.client.request import UNFINISHED_STATES, Request
from drengine.client.transport import Events
from drengine.wire.reply import Reply

Call: TypeAlias = Callable[[Request], Reply]

_JOB_POLL_S = 0.25
_MONITOR_POLL_S = 10.0
_SHORTEST_MONITOR_POLL_S = 0.05


def poll_for_stream(request: Request, call: Call) -> Events:
    """What a stream would have given for `request`."""
    if request.type == "monitor":
        yield from _monitor(request, call)
    elif request.is_watched and request.action == "DATAREDUCTION":
        yield from _reduction(request, call)
    elif request.is_watched and request.action == "WAIT":
        yield from _wait(request.arguments, call)
    else:
        yield call(request)


def _reduction(request: Request, call: Call) -> Events:
    submitted = call(replace(request, name="SUBMIT")).result
    yield _trigger(submitted)
    for event in _wait({"job": submitted["job"]}, call):
        if isinstance(event, Reply):
            raise_if_failed(event.result)
            if submitted.get("repeated"):
                event.result["repeated"] = True
        yield event


def _wait(arguments: Mapping[str, object], call: Call) -> Events:
    others = {name: value for name, value in arguments.items() if name.lower() != "timeout"}
    given = [arguments[name] for name in arguments.keys() - others if arguments[name] is not None]
    try:
        [timeout_s] = [float(str(value)) for value in given] or [math.inf]
    except ValueError:
        timeout_s = math.nan
    if not timeout_s >= 0:
        yield call(Request("obey", "WAIT", arguments))  # The daemon says what is wrong with it.
        return
    deadline_s = time.monotonic() + timeout_s
    told: list[str] = []
    while True:
        poll_s = max(min(_JOB_POLL_S, deadline_s - time.monotonic()), 0)
        reply = call(Request("obey", "WAIT", {**others, "timeout": poll_s}))
        yield from reply.messages[len(told) :]
        told = reply.messages
        yield _trigger(reply.result)
        if reply.result["state"] not in UNFINISHED_STATES or time.monotonic() >= deadline_s:
            yield reply
            return


def _trigger(job: Mapping[str, Any]) -> dict[str, Any]:
    return {name: job[name] for name in ("job", "state", "progress") if name in job}


def _monitor(request: Request, call: Call) -> Events:
    arguments = dict(request.arguments)
    while True:
        result = call(replace(request, arguments=arguments)).result
        yield result["values"]
        arguments |= {"since": result["cursor"], "timeout": _MONITOR_POLL_S}
        if not result["values"]:  # A daemon that is stopping may answer at once.
            time.sleep(_SHORTEST_MONITOR_POLL_S)
