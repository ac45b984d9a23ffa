"""One way to call a daemon, whichever transport reaches it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

from drengine.client.transport import Transport
from drengine.engine.reply import Reply
from drengine.model.errors import BadParameterError

DEFAULT_ADDRESS = "tcp://127.0.0.1:8083"


class Client:
    """Calls a daemon at `tcp://HOST:PORT` (ZeroMQ) or `http://HOST:PORT` (SOAP).

    A failed action raises the `DrengineError` that matches its status. `timeout_s` bounds the wait
    for each reply; by default there is no bound, as long as the daemon is there.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout_s: float | None = None,
        connect_timeout_s: float = 3.0,
    ) -> None:
        self.address = address
        self._transport = _transport_for(address)(address, timeout_s, connect_timeout_s)

    def obey(self, action: str, arguments: Mapping[str, object] | None = None) -> Reply:
        """Run any action and wait for its reply."""
        return self._transport.obey(action, arguments or {})

    def reduce(
        self,
        source: str | PathLike[str] | Sequence[str | PathLike[str]],
        out: str | PathLike[str] | None = None,
        **parameters: object,
    ) -> Path:
        """Reduce a file, with parameters for this job only, and return the output's path.

        A list of files is one observation. Paths are the daemon's: relative ones start at its
        first data root.
        """
        reply = self.obey("DATAREDUCTION", {"in": source, "out": out, **parameters})
        return Path(reply.result["out"])

    def set_parameters(self, **parameters: object) -> None:
        """Replace the daemon's parameters. Those left out return to their defaults."""
        self.obey("SETPARAMETERS", parameters)

    def ping(self) -> dict[str, Any]:
        """The daemon's version, state, unfinished jobs and cache totals."""
        return self.obey("PING").result

    def exit(self) -> None:
        """Have the daemon finish its accepted jobs and stop. Returns without waiting for that."""
        self.obey("EXIT")

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _transport_for(address: str) -> type[Transport]:
    """Import only the transport in use: zeep alone takes longer to load than a PING."""
    if address.startswith("tcp://"):
        from drengine.client.bridge import BridgeTransport

        return BridgeTransport
    if address.startswith(("http://", "https://")):
        from drengine.client.soap import SoapTransport

        return SoapTransport
    raise BadParameterError(f"the address must start with tcp:// or http://, not {address!r}")
