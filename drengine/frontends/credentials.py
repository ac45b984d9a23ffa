"""The daemon's secrets, read and checked before it listens."""

import logging
import ssl
from dataclasses import dataclass, field
from pathlib import Path

import zmq.auth
from zmq.utils import z85

from drengine.frontends.endpoint import Endpoint
from drengine.frontends.settings import Settings
from drengine.model.errors import BadParameterError, ForbiddenError

logger = logging.getLogger(__name__)

_SHORTEST_TOKEN = 16
_KEY_BYTES = 32


@dataclass(frozen=True)
class CurveKeys:
    """In ZeroMQ's Z85 text."""

    secret: bytes = field(repr=False)
    clients: frozenset[bytes]


@dataclass(frozen=True)
class Credentials:
    token: str | None = field(repr=False)
    curve: CurveKeys | None


def load_credentials(settings: Settings, http: Endpoint, bridge: Endpoint) -> Credentials:
    """Refuses to leave a port open to other machines, unless the operator insists."""
    credentials = Credentials(_token(settings), _curve_keys(settings))
    _check_tls(settings)
    for endpoint, is_guarded, protocol, remedy in (
        (http, credentials.token, "HTTP", "token_file"),
        (bridge, credentials.curve, "ZeroMQ", "curve_key and curve_clients, or zmq_host"),
    ):
        if endpoint.host.is_loopback or is_guarded:
            continue
        exposure = f"{endpoint.host} is not a loopback address, and {protocol} has no credentials"
        if not settings.insecure:
            raise ForbiddenError(
                f"{exposure}: set {remedy} (`drengine keygen` makes them), or pass --insecure"
            )
        logger.warning("%s: anyone who can reach it can use the data roots", exposure)
    if credentials.token and not http.host.is_loopback and not settings.tls_certificate:
        logger.warning("without tls_certificate, the token crosses the network in the clear")
    return credentials


def _token(settings: Settings) -> str | None:
    if settings.token is not None:
        token = settings.token.get_secret_value()
    elif settings.token_file:
        token = _read("token_file", settings.token_file).decode("utf-8-sig", "replace").strip()
    else:
        return None
    if len(token) < _SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise BadParameterError(
            f"the token must be at least {_SHORTEST_TOKEN} ASCII characters, with no spaces"
        )
    return token


def _check_tls(settings: Settings) -> None:
    if settings.tls_certificate and settings.tls_key:
        _read("tls_certificate", settings.tls_certificate)
        _read("tls_key", settings.tls_key)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(settings.tls_certificate, settings.tls_key, password=bytes)
        except ssl.SSLError:
            raise BadParameterError(
                "tls_certificate and tls_key must be a matching pair in PEM, with no passphrase"
            ) from None


def _curve_keys(settings: Settings) -> CurveKeys | None:
    if not settings.curve_key:
        return None
    files = [
        file
        for path in settings.curve_clients
        for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])
    ]
    if not files:
        raise BadParameterError("the folders of curve_clients hold no .key file")
    clients = frozenset(_key("curve_clients", file, secret=False) for file in files)
    return CurveKeys(_key("curve_key", settings.curve_key, secret=True), clients)


def _key(setting: str, path: Path, *, secret: bool) -> bytes:
    _read(setting, path)
    try:
        key = zmq.auth.load_certificate(path)[secret]
        if key and len(z85.decode(key)) == _KEY_BYTES:
            return key
    except (ValueError, KeyError):
        pass
    kind = "secret" if secret else "public"
    raise BadParameterError(f"{setting} names {path}, which holds no {kind} CURVE key")


def _read(setting: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadParameterError(f"cannot read {setting} {path}: {error.strerror}") from None
