"""The ROUTER socket that answers REQ and DEALER clients."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import zmq
import zmq.asyncio

from drengine.engine.core import Engine
from drengine.engine.reply import errors_for_clients
from drengine.frontends.bridge import messages
from drengine.frontends.endpoint import Endpoint
from drengine.model.errors import DrengineError

_LINGER_MS = 2000
_QUIET_MS = 100


@asynccontextmanager
async def serve_bridge(engine: Engine, endpoint: Endpoint) -> AsyncIterator[str]:
    """Answer requests until the block ends, then send the last replies. Yields the address."""
    with zmq.asyncio.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = _LINGER_MS
        socket.sndhwm = 0  # At its high-water mark a ROUTER drops replies without a word.
        socket.ipv6 = endpoint.is_ipv6
        try:
            socket.bind(endpoint.url("tcp"))
        except zmq.ZMQError as error:
            raise endpoint.bind_error("ZeroMQ", error.errno) from None
        async with asyncio.TaskGroup() as tasks:
            bridge = _Bridge(engine, socket, tasks)
            receiving = tasks.create_task(bridge.receive())
            yield socket.getsockopt_string(zmq.LAST_ENDPOINT)
            bridge.closing = True
            await asyncio.wait([receiving], timeout=_LINGER_MS / 1000)
            receiving.cancel()


class _Bridge:
    def __init__(
        self, engine: Engine, socket: zmq.asyncio.Socket, tasks: asyncio.TaskGroup
    ) -> None:
        self._engine = engine
        self._socket = socket
        self._tasks = tasks
        self.closing = False

    async def receive(self) -> None:
        """Take requests until `closing`, and then those already on their way."""
        while (waiting := await self._socket.poll(_QUIET_MS)) or not self.closing:
            if not waiting:
                continue
            envelope, request = messages.split_envelope(await self._socket.recv_multipart())
            # Tasks start in the order of their creation, so requests reach the engine in theirs.
            self._tasks.create_task(self._answer(envelope, request))
            await asyncio.sleep(0)  # With a backlog, neither await above lets other tasks run.

    async def _answer(self, envelope: Sequence[bytes], request: Sequence[bytes]) -> None:
        request_id = None
        try:
            with errors_for_clients("the request"):
                message = messages.unpack(request[0])
                request_id = messages.request_id(message)
                reply = await self._engine.obey(*messages.read_obey(message, request[1:]))
                complete = messages.pack_complete(request_id, reply)
        except DrengineError as error:
            complete = messages.pack_complete(request_id, error)
        await self._socket.send_multipart([*envelope, complete])
