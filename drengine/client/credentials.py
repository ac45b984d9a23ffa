"""What a client shows to the daemon, and what it checks the daemon against."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from drengine.model.errors import ForbiddenError

AnyPath: TypeAlias = str | os.PathLike[str]

_Z85_KEY_LENGTH = 40


@dataclass(frozen=True)
class Credentials:
    """As given. The environment fills the gaps, and a transport reads only what it needs."""

    token: str | None = field(default=None, repr=False)
    token_file: AnyPath | None = None
    ca_file: AnyPath | None = None
    server_key: AnyPath | None = None
    client_key: AnyPath | None = None

    def read_token(self) -> str | None:
        token = self.token or (None if self.token_file else os.environ.get("DRENGINE_TOKEN"))
        if token:
            return token.strip()
        if not (path := _path(self.token_file, "DRENGINE_TOKEN_FILE")):
            return None
        try:
            token = path.read_text(errors="surrogateescape").strip()
        except OSError as error:
            raise ForbiddenError(f"cannot read the token file {path}: {error.strerror}") from None
        if not token:
            raise ForbiddenError(f"the token file {path} is empty")
        return token

    def ca_path(self) -> Path | None:
        return _path(self.ca_file, "DRENGINE_CA_FILE")

    def read_server_key(self) -> bytes | None:
        path = _path(self.server_key, "DRENGINE_SERVER_KEY")
        return _read_certificate(path, "server key")[0] if path else None

    def read_client_keys(self) -> tuple[bytes, bytes] | None:
        """The public key and the secret one."""
        if not (path := _path(self.client_key, "DRENGINE_CLIENT_KEY")):
            return None
        public, secret = _read_certificate(path, "client key")
        if not secret:
            raise ForbiddenError(f"the client key {path} has no secret; give its .key_secret file")
        return public, secret


def _path(given: AnyPath | None, variable: str) -> Path | None:
    name = given or os.environ.get(variable)
    return Path(name).expanduser() if name else None


def _read_certificate(path: Path, role: str) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate
    from zmq.utils import z85

    try:
        public, secret = load_certificate(path)
        for key in filter(None, (public, secret)):
            if len(key) != _Z85_KEY_LENGTH or not set(key) <= set(z85.Z85CHARS):
                raise ValueError(key)
    except OSError as error:
        cause = error.strerror or "there is no such file"
        raise ForbiddenError(f"cannot read the {role} {path}: {cause}") from None
    except (ValueError, IndexError):
        raise ForbiddenError(f"the {role} {path} is not a ZeroMQ CURVE certificate") from None
    return public, secret
