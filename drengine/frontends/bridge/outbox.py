"""Sends to each client as fast as it reads, without making any other wait."""

import asyncio
import logging
from collections import deque
from dataclasses import dataclass, field

import zmq
import zmq.asyncio

from drengine.model.sizes import in_words

logger = logging.getLogger(__name__)

_RETRY_S = 0.005
_MESSAGE_OVERHEAD_BYTES = 256


@dataclass
class _Backlog:
    messages: deque[list[bytes]] = field(default_factory=deque)
    size_bytes: int = 0
    has_overflowed: bool = False


class Outbox:
    """The socket must have ROUTER_MANDATORY set, or it drops what does not fit without a word."""

    def __init__(self, socket: zmq.asyncio.Socket, limit_bytes: int) -> None:
        self._socket, self._limit_bytes = socket, limit_bytes
        self._backlogs: dict[bytes, _Backlog] = {}
        self._retry: asyncio.TimerHandle | None = None

    def send(self, frames: list[bytes]) -> bool:
        """False if the client, whom the first frame names, has gone or stopped reading."""
        backlog = self._backlogs.setdefault(frames[0], _Backlog())
        if backlog.size_bytes > self._limit_bytes:
            if not backlog.has_overflowed:
                unread = in_words(backlog.size_bytes)
                logger.warning("a ZeroMQ client has %s unread; later replies are dropped", unread)
            backlog.has_overflowed = True
            return False
        backlog.messages.append(frames)
        backlog.size_bytes += _size_bytes(frames)
        return self._flush(frames[0])

    async def close(self, timeout_s: float) -> None:
        deadline = asyncio.get_running_loop().time() + timeout_s
        while self._backlogs and asyncio.get_running_loop().time() < deadline:
            await asyncio.sleep(_RETRY_S)
        self._backlogs.clear()

    def _flush(self, client: bytes) -> bool:
        backlog, is_there = self._backlogs[client], True
        try:
            while backlog.messages:
                frames = backlog.messages[0]
                self._socket.send_multipart(frames, zmq.DONTWAIT, copy=False).result()  # type: ignore[attr-defined]
                backlog.size_bytes -= _size_bytes(backlog.messages.popleft())
        except zmq.Again:
            if self._retry is None:
                self._retry = asyncio.get_running_loop().call_later(_RETRY_S, self._flush_all)
            return True
        except zmq.ZMQError:
            is_there = False
        del self._backlogs[client]
        return is_there

    def _flush_all(self) -> None:
        self._retry = None
        for client in list(self._backlogs):
            self._flush(client)


def _size_bytes(frames: list[bytes]) -> int:
    return _MESSAGE_OVERHEAD_BYTES + sum(map(len, frames))
