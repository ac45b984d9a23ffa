"""HTTP to one daemon. Unlike those of `requests`, its waits can be given up at any moment."""

import base64
import http.client
import io
import math
import socket
import ssl
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlsplit

from drengine.client.credentials import Credentials
from drengine.client.errors import absent, lost
from drengine.client.patience import SLICE_S, Patience
from drengine.model.errors import (
    BadParameterError,
    BusyError,
    DrengineError,
    ForbiddenError,
    TooLargeError,
)
from drengine.wire import SOAP_PATH

# A host that loses power closes nothing. With these, that is noticed in a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_REFUSALS: dict[int, type[DrengineError]] = {
    HTTPStatus.FORBIDDEN: ForbiddenError,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: TooLargeError,
    HTTPStatus.SERVICE_UNAVAILABLE: BusyError,
}


@dataclass(frozen=True)
class Response:
    """What zeep reads of a `requests.Response`."""

    status_code: int
    headers: http.client.HTTPMessage
    content: bytes
    encoding: str = "utf-8"


class HttpLink:
    """Goes straight to the address given, so no proxy, redirect or WSDL can lead the token off."""

    def __init__(self, address: str, credentials: Credentials, connect_timeout_s: float) -> None:
        self._address = address
        self._connect_timeout_s = connect_timeout_s
        try:
            url = urlsplit(address)
            self._port = url.port or (443 if url.scheme == "https" else 80)
            self._host = (url.hostname or "").encode("idna").decode()
            http.client.HTTPConnection(self._host, self._port)  # This checks the host's name.
        except (ValueError, http.client.InvalidURL):
            self._host = ""
        if not self._host:
            raise BadParameterError(f"{address!r} is not http://HOST:PORT")
        self._path = quote(url.path.rstrip("/"), safe="/%") or SOAP_PATH
        self._tls = _tls_context(credentials) if url.scheme == "https" else None
        self._headers = {"Connection": "close"}
        if token := credentials.read_token():
            secret = f"drengine:{token}".encode(errors="surrogateescape")
            self._headers["Authorization"] = f"Basic {base64.b64encode(secret).decode()}"

    def get_wsdl(self, patience: Patience) -> Response:
        return self._fetch("GET", f"{self._path}?wsdl", None, {}, patience)

    def post(
        self, body: Iterable[bytes], headers: Mapping[str, str], patience: Patience
    ) -> Response:
        return self._fetch("POST", self._path, body, headers, patience)

    def _fetch(
        self,
        method: str,
        target: str,
        body: Iterable[bytes] | None,
        headers: Mapping[str, str],
        patience: Patience,
    ) -> Response:
        # A daemon gives its WSDL at once, so what does not is no daemon.
        deadline_s = time.monotonic() + self._connect_timeout_s if body is None else math.inf
        with self._connect() as connected:
            connection = http.client.HTTPConnection(self._host, self._port)
            connection.sock = _PatientSocket(connected, patience, deadline_s)
            try:
                # A daemon may refuse a request before all of it has come, and its answer says why.
                with suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
                    connection.request(method, target, body, {**headers, **self._headers})
                with connection.getresponse() as answer:
                    response = Response(answer.status, answer.headers, answer.read())
            except DrengineError:
                raise
            except (OSError, http.client.HTTPException) as error:
                if body is None:
                    raise absent(self._address) from error
                raise lost(self._address, patience.activity) from error
        self._check(response, patience)
        return response

    def _connect(self) -> socket.socket:
        try:
            connected = socket.create_connection((self._host, self._port), self._connect_timeout_s)
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
            for option, value in _KEEPALIVE.items():
                if hasattr(socket, option):
                    connected.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
            if self._tls:
                connected = self._tls.wrap_socket(connected, server_hostname=self._host)
        except ssl.SSLCertVerificationError as error:
            raise ForbiddenError(
                f"the TLS certificate of {self._address} is not trusted: {error.verify_message} "
                "(ca_file, --ca-file or DRENGINE_CA_FILE names the authority to trust)"
            ) from None
        except OSError as error:
            if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                raise ForbiddenError(
                    f"the TLS handshake with {self._address} failed ({error.reason}); "
                    "a daemon without a certificate is reached by http://"
                ) from None
            raise absent(self._address) from error
        connected.settimeout(SLICE_S)
        return connected

    def _check(self, response: Response, patience: Patience) -> None:
        """Raise for a refusal that is HTTP's. SOAP's own come as Faults, over HTTP 500."""
        status = response.status_code
        if status == HTTPStatus.UNAUTHORIZED:
            if "Authorization" in self._headers:
                raise ForbiddenError(f"{self._address} refused the token")
            raise ForbiddenError(
                f"{self._address} needs a token (token, --token-file, DRENGINE_TOKEN or "
                "DRENGINE_TOKEN_FILE)"
            )
        if status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT):
            raise lost(self._address, patience.activity)
        if status not in (HTTPStatus.OK, HTTPStatus.INTERNAL_SERVER_ERROR):
            text = " ".join(response.content[:200].decode(errors="replace").split())
            kind = _REFUSALS.get(status, BadParameterError)
            raise kind(f"{self._address} answered HTTP {status}: {text}")


class _PatientSocket(io.RawIOBase):
    """As much of a socket as `http.client` uses, blocking for only a slice at a time."""

    def __init__(self, connected: socket.socket, patience: Patience, deadline_s: float) -> None:
        self._socket = connected
        self._patience = patience
        self._deadline_s = deadline_s

    def sendall(self, content: bytes) -> None:
        unsent = memoryview(content)
        while unsent:
            unsent = unsent[self._patiently(self._socket.send, unsent) :]

    def makefile(self, mode: str) -> io.BufferedReader:
        # A second wrapper, since `http.client` closes the first before the body is read.
        return io.BufferedReader(_PatientSocket(self._socket, self._patience, self._deadline_s))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        return self._patiently(self._socket.recv_into, buffer)

    def _patiently(self, transfer: Callable[[Any], int], buffer: Any) -> int:
        while True:
            self._patience.next_slice_s()
            try:
                return transfer(buffer)
            except TimeoutError as error:
                # With a number it is not the end of a slice: the system has given the peer up.
                if error.errno or time.monotonic() > self._deadline_s:
                    raise


def _tls_context(credentials: Credentials) -> ssl.SSLContext:
    path = credentials.ca_path()
    try:
        return ssl.create_default_context(cafile=path)
    except ssl.SSLError:
        raise ForbiddenError(f"the CA file {path} holds no PEM certificate") from None
    except OSError as error:
        raise ForbiddenError(f"cannot read the CA file {path}: {error.strerror}") from None
