"""The client's side of the ZeroMQ bridge."""

import secrets
from collections.abc import Mapping

import msgpack
import zmq
from zmq.utils.monitor import parse_monitor_message

from drengine.client.transport import Transport, error_for, plain_value
from drengine.engine.reply import Reply
from drengine.frontends.bridge.messages import PROTOCOL_VERSION
from drengine.model.errors import BadParameterError, Status

_HEARTBEAT_INTERVAL_MS = 5_000
_HEARTBEAT_TIMEOUT_MS = 60_000
_LAST_REPLY_MS = 200


class BridgeTransport(Transport):
    """Connects anew for each action, so a late reply or a restarted daemon confuses nothing."""

    def obey(self, action: str, arguments: Mapping[str, object]) -> Reply:
        request = {"v": PROTOCOL_VERSION, "id": secrets.token_hex(16), "type": "obey"}
        request |= {"name": action, "args": dict(arguments)}
        frame = msgpack.packb(request, default=plain_value, unicode_errors="surrogateescape")
        complete = msgpack.unpackb(self._exchange(action, frame))
        if complete["status"] != Status.OK:
            raise error_for(complete["status"], complete["error"])
        return Reply(complete["result"], complete["messages"])

    def close(self) -> None:
        """No connection outlives its action."""

    def _exchange(self, action: str, request: bytes) -> bytes:
        # ZeroMQ hides whether anyone is listening; only a socket's monitor tells.
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with (
            zmq.Context() as context,
            context.socket(zmq.DEALER) as socket,
            socket.get_monitor_socket(events) as monitor,
        ):
            self._connect(socket, monitor)
            socket.send(request)

            poller = zmq.Poller()
            poller.register(socket, zmq.POLLIN)
            poller.register(monitor, zmq.POLLIN)
            if not poller.poll(None if self._timeout_s is None else _ms(self._timeout_s)):
                raise self._late(action)
            if not socket.poll(_LAST_REPLY_MS):  # A daemon may reply and exit at once.
                raise self._lost(action)
            return socket.recv()

    def _connect(self, socket: zmq.SyncSocket, monitor: zmq.SyncSocket) -> None:
        socket.linger = 0
        socket.ipv6 = "[" in self._address
        socket.heartbeat_ivl = _HEARTBEAT_INTERVAL_MS
        socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT_MS
        try:
            socket.connect(self._address)
        except zmq.ZMQError:
            raise BadParameterError(f"{self._address!r} is not tcp://HOST:PORT") from None
        if not monitor.poll(_ms(self._connect_timeout_s)):
            raise self._absent()
        if parse_monitor_message(monitor.recv_multipart())["event"] == zmq.EVENT_DISCONNECTED:
            raise self._absent()


def _ms(seconds: float) -> int:
    return round(1000 * seconds)
