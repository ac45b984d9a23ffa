"""Exits with 0 if the daemon is ready. It finds it by DRENGINE_* and DRENGINE_CONFIG."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

from drengine.frontends.configuration import load_settings
from drengine.frontends.settings import Settings
from drengine.model.errors import DrengineError

_TIMEOUT_S = 5
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _connect(settings: Settings) -> HTTPConnection:
    host = _LOOPBACK.get(settings.host, settings.host)
    if not settings.tls_certificate:
        return HTTPConnection(host, settings.http_port, timeout=_TIMEOUT_S)
    # The certificate is for the public name, not this address, and no secret is sent.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return HTTPSConnection(host, settings.http_port, timeout=_TIMEOUT_S, context=context)


def main() -> int:
    file = os.environ.get("DRENGINE_CONFIG")
    try:
        connection = _connect(load_settings(Path(file) if file else None, os.environ, {}))
        connection.request("GET", "/readyz")
        response = connection.getresponse()
        print(response.read(200).decode(errors="replace").strip())
    except (DrengineError, HTTPException, OSError) as error:
        print(f"cannot ask the daemon: {error}")
        return 1
    return 0 if response.status == 200 else 1


if __name__ == "__main__":
    sys.exit(main())
