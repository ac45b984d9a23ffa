"""The operations of SOAP2FTS, each a translation to one of the engine's requests."""

import base64
import json
import re
from collections.abc import Mapping
from typing import Any

from spyne import ByteArray, Double, Integer32, Integer64, Service, Unicode, rpc

from drengine.engine.core import Engine
from drengine.frontends.soap.faults import xml_text
from drengine.model.errors import BadParameterError, BadRequestError, TooLargeError
from drengine.wire.decoding import as_text
from drengine.wire.request import Frame, Request

NAMESPACE = "http://www.uleth.ca/"
JAVA_OPERATIONS = ("setParameters", "dataReduction", "exitSOAP")

_JAVA_PARAMETERS = {
    "pcfSize_h": Integer32,
    "dsSize": Integer32,
    "ssSize": Integer32,
    "phaseFittingdegree": Integer32,
    "weight_limit": Double,
    "wn_lBound": Double,
    "wn_uBound": Double,
    "deglitching_flag": Integer32,
    "numThread": Integer32,
}
_CUBE_ARGUMENTS = {
    "signal": ByteArray,
    "dtype": Unicode,
    "shape": Unicode,
    "position": ByteArray,
    "outPath": Unicode,
    "parameters": Unicode,
    "requestId": Unicode,
}

Text = str | None


class SOAP2FTS(Service):
    """spyne publishes each docstring in the WSDL. The engine is passed in place of `self`."""

    @rpc(*_JAVA_PARAMETERS.values(), _args=list(_JAVA_PARAMETERS))
    async def setParameters(engine: Any, *values: Text) -> None:
        """Replace the engine's parameters. Those left out return to their defaults."""
        await _result(engine, "SETPARAMETERS", dict(zip(_JAVA_PARAMETERS, values, strict=True)))

    @rpc(Unicode, Unicode, _returns=Unicode)
    async def dataReduction(engine: Any, inPath: Text, outPath: Text) -> str:
        """Reduce one file. Returns the output's absolute path once it is in place."""
        result = await _result(engine, "DATAREDUCTION", {"in": inPath, "out": outPath})
        return xml_text(result["out"])

    @rpc()
    async def exitSOAP(engine: Any) -> None:
        """Finish the accepted jobs and stop the daemon."""
        await _result(engine, "EXIT", {})

    @rpc(*_CUBE_ARGUMENTS.values(), _args=list(_CUBE_ARGUMENTS), _returns=Unicode)
    async def reduceCube(engine: Any, *values: Any) -> str:
        """Reduce raw samples, with positions as little-endian doubles. Returns the path."""
        request = _cube_request(engine, *values)
        del values  # The engine lets go of a payload that has to wait.
        return xml_text((await engine.handle(request)).result["out"])

    @rpc(Unicode, Integer64, Integer32, _returns=ByteArray)
    async def download(engine: Any, job: Text, offset: Text, length: Text) -> list[bytes]:
        """Up to 4 MiB of an output, given its job or its path. Empty at the end."""
        named_by = "out" if "." in (job or "") else "job"
        arguments = {named_by: job, "offset": offset, "length": length}
        return [(await _result(engine, "DOWNLOAD", arguments))["data"]]

    @rpc(Unicode, Unicode, Unicode, ByteArray(max_occurs="unbounded"), _returns=Unicode)
    async def obey(
        engine: Any, action: Text, arguments: Text, requestId: Text, frame: list[Frame]
    ) -> str:
        """Run any action, given a JSON object of arguments. Returns result and messages in JSON."""
        return await _in_json(engine, "obey", action, arguments, frame, requestId)

    @rpc(Unicode, Unicode, _returns=Unicode)
    async def kick(engine: Any, name: Text, arguments: Text) -> str:
        """Cancel the named job, or the running one. Returns the job in JSON."""
        return await _in_json(engine, "kick", name, arguments, [])

    @rpc(Unicode, Unicode, _returns=Unicode)
    async def get(engine: Any, name: Text, arguments: Text) -> str:
        """A parameter, or state, job, progress, jobs, output or parameters. Returns JSON."""
        return await _in_json(engine, "get", name, arguments, [])

    @rpc(Unicode, Unicode, _returns=Unicode)
    async def set(engine: Any, name: Text, arguments: Text) -> str:
        """Change one parameter to the value in the arguments. Returns all of them in JSON."""
        return await _in_json(engine, "set", name, arguments, [])

    @rpc(Unicode, Unicode, _returns=Unicode)
    async def monitor(engine: Any, name: Text, arguments: Text) -> str:
        """Wait for values to change after the cursor given as since. Returns JSON."""
        return await _in_json(engine, "monitor", name, arguments, [])


async def _result(engine: Engine, action: str, arguments: Mapping[str, object]) -> dict[str, Any]:
    return (await engine.handle(Request("obey", action, arguments))).result


async def _in_json(
    engine: Engine, kind: str, name: Text, arguments: Text, frames: list[Frame], id: Text = None
) -> str:
    """One string is the only reply that Axis, SOAP::Lite and zeep all read alike."""
    request = Request(kind, name or "", _json_object(engine, "arguments", arguments), frames, id)
    reply = await engine.handle(request)
    answer = {"result": reply.result, "messages": reply.messages}
    return json.dumps(answer, default=lambda data: base64.b64encode(data).decode())


def _cube_request(
    engine: Engine,
    signal: Frame | None,
    dtype: Text,
    shape: Text,
    position: Frame | None,
    out: Text,
    parameters: Text,
    request_id: Text,
) -> Request:
    if not (signal and position):
        raise BadParameterError("reduceCube needs both signal and position")
    lengths = re.split(r"[\s,x]+", (shape or "").strip(" ()[],"))
    if not all(re.fullmatch("[0-9]{1,18}", length) for length in lengths):
        raise BadParameterError(f"shape must be integers such as 5480,32,40, not {shape!r:.80}")
    arguments = _json_object(engine, "parameters", parameters) | {
        "signal": {"dtype": dtype, "shape": list(map(int, lengths)), "frame": 1},
        "position": {"dtype": "<f8", "shape": [-(-len(position) // 8)], "frame": 2},
        **({"out": out} if out else {}),
    }
    return Request("obey", "DATAREDUCTION", arguments, [signal, position], request_id)


def _json_object(engine: Engine, name: str, text: Text) -> dict[str, object]:
    if len(text or "") > engine.limits.request_bytes:  # It may have come as base64.
        raise TooLargeError(f"{name} is longer than the limit request_bytes")
    try:
        arguments = json.loads(text or "{}")
    except (ValueError, RecursionError) as error:
        raise BadRequestError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(arguments, dict):
        raise BadRequestError(f"{name} must be a JSON object, not {text!r:.80}")
    return dict(as_text(arguments, engine.limits.nesting_depth))
