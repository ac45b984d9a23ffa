"""One ZeroMQ connection, which knows whether the daemon is at its other end."""

import secrets
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import zmq

from drengine.client.credentials import Credentials
from drengine.client.errors import DaemonUnreachableError, absent, lost
from drengine.client.patience import Patience
from drengine.model.errors import BadParameterError, ForbiddenError

_HEARTBEAT_INTERVAL_MS = 5_000
_HEARTBEAT_TIMEOUT_MS = 60_000
_LAST_MESSAGE_MS = 200
_DROPS_THAT_MEAN_REFUSAL = 3
"""A daemon that dies during a handshake drops it too, but only once."""
_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_DISCONNECTED
)


@dataclass
class Link:
    """ZeroMQ hides whether anyone is listening; only a socket's monitor tells."""

    address: str
    socket: zmq.SyncSocket
    monitor: zmq.SyncSocket
    patience: Patience
    lent: list[zmq.MessageTracker]
    """Frames that ZeroMQ reads from the caller's own memory."""

    def send(self, head: bytes, frames: Sequence[memoryview] = ()) -> None:
        parts = [zmq.Frame(frame, track=True, copy=False) for frame in frames]
        self.lent += [part.tracker for part in parts if part.tracker]
        try:
            self.socket.send_multipart([head, *parts], zmq.DONTWAIT, copy=False)
        except zmq.Again:
            raise lost(self.address, self.patience.activity) from None
        finally:
            parts.clear()  # A traceback would keep them, and their trackers would never finish.

    def send_in_parting(self, head: bytes) -> None:
        """Send a last message, without waiting to see whether it arrives."""
        self.socket.linger = _LAST_MESSAGE_MS
        if self.socket.poll(0, zmq.POLLOUT):
            self.socket.send(head)

    def receive(self) -> list[bytes]:
        poller = zmq.Poller()
        poller.register(self.socket, zmq.POLLIN)
        poller.register(self.monitor, zmq.POLLIN)
        while not poller.poll(_ms(self.patience.next_slice_s())):
            continue
        if not self.socket.poll(_LAST_MESSAGE_MS):  # A daemon may reply and exit at once.
            raise lost(self.address, self.patience.activity)
        return self.socket.recv_multipart()


class Connector:
    """Opens links to one daemon."""

    def __init__(self, address: str, credentials: Credentials, connect_timeout_s: float) -> None:
        self._address = address
        self._connect_timeout_s = connect_timeout_s
        self._server_key = credentials.read_server_key()
        self._client_keys = credentials.read_client_keys()
        self._was_admitted = False
        if self._client_keys and not self._server_key:
            raise ForbiddenError("a client key needs the server key too: the daemon's server.key")

    @contextmanager
    def link(self, patience: Patience) -> Iterator[Link]:
        """A link whose handshake is done. After it, no frame is still being read."""
        lent: list[zmq.MessageTracker] = []
        try:
            with ExitStack() as stack:
                socket, monitor = self._open(stack)
                self._connect(socket)
                self._await_handshake(monitor, patience)
                yield Link(self._address, socket, monitor, patience, lent)
        finally:
            for tracker in lent:
                tracker.wait()

    def _open(self, stack: ExitStack) -> tuple[zmq.SyncSocket, zmq.SyncSocket]:
        try:
            context: zmq.SyncContext = zmq.Context.instance()
            socket = stack.enter_context(context.socket(zmq.DEALER))
            socket.linger = 0
            # The default name comes from a descriptor, which a closing socket may just have had.
            name = f"inproc://drengine-{secrets.token_hex(8)}"
            monitor = stack.enter_context(socket.get_monitor_socket(_EVENTS, name))
        except zmq.ZMQError as error:
            raise DaemonUnreachableError(f"cannot open a ZeroMQ socket: {error}") from None
        stack.callback(socket.disable_monitor)  # An event with no reader blocks every socket.
        return socket, monitor

    def _connect(self, socket: zmq.SyncSocket) -> None:
        socket.ipv6 = "[" in self._address
        socket.rcvhwm = 0  # A slow reader must not look to the daemon like a vanished one.
        socket.heartbeat_ivl = _HEARTBEAT_INTERVAL_MS
        socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT_MS
        if self._server_key:
            socket.curve_serverkey = self._server_key
            keys = self._client_keys or zmq.curve_keypair()
            socket.curve_publickey, socket.curve_secretkey = keys
        try:
            socket.connect(self._address)
        except zmq.ZMQError:
            raise BadParameterError(f"{self._address!r} is not tcp://HOST:PORT") from None

    def _await_handshake(self, monitor: zmq.SyncSocket, patience: Patience) -> None:
        deadline_s, drops = time.monotonic() + self._connect_timeout_s, 0
        while (left_s := deadline_s - time.monotonic()) > 0:
            if not monitor.poll(_ms(min(left_s, patience.next_slice_s()))):
                continue
            # pyzmq's own reader of events would load asyncio, which slows every command.
            event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._was_admitted = True
                return
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise self._not_admitted()
            drops += 1
            # A tunnel drops connections too, while the daemon behind it restarts.
            is_refusal = drops >= _DROPS_THAT_MEAN_REFUSAL and not self._was_admitted
            if is_refusal or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                raise self._mismatched()
        raise absent(self._address)

    def _not_admitted(self) -> ForbiddenError:
        if self._client_keys:
            return ForbiddenError(f"{self._address} does not admit this client key")
        return ForbiddenError(
            f"{self._address} needs a client key (client_key, --client-key or DRENGINE_CLIENT_KEY)"
        )

    def _mismatched(self) -> ForbiddenError:
        if self._server_key:
            cause = "the server key is not the daemon's, or the daemon does not use CURVE"
        else:
            cause = (
                "a daemon that uses CURVE needs the server key and a client key "
                "(--server-key and --client-key, or DRENGINE_SERVER_KEY and DRENGINE_CLIENT_KEY)"
            )
        return ForbiddenError(f"{self._address} refused the ZeroMQ handshake: {cause}")


def _ms(seconds: float) -> int:
    return max(round(1000 * seconds), 1)
