"""One way to call a daemon, whichever transport reaches it."""

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from drengine.client.caller import Caller
from drengine.client.credentials import AnyPath, Credentials
from drengine.client.errors import ReplyTimeoutError, raise_if_failed
from drengine.client.request import UNFINISHED_STATES, Request, new_request_id
from drengine.client.transport import Transport
from drengine.model.errors import BadParameterError
from drengine.wire.reply import Reply

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from drengine.model.dataset import Dataset

DEFAULT_ADDRESS = "tcp://127.0.0.1:8083"

Source: TypeAlias = "AnyPath | Sequence[AnyPath] | Mapping[str, ArrayLike] | Dataset"
OnProgress: TypeAlias = Callable[[float], object] | None
OnMessage: TypeAlias = Callable[[str], object] | None
OnTrigger: TypeAlias = Callable[[dict[str, Any]], object] | None


class Client:
    """Calls a daemon at `tcp://HOST:PORT` (ZeroMQ) or `http(s)://HOST:PORT` (SOAP).

    - `address` defaults to `DRENGINE_ADDRESS`, or else `tcp://127.0.0.1:8083`.
    - `timeout_s` bounds the wait for each reply. By default there is no bound, as long as the
      daemon is there. `connect_timeout_s` bounds the wait for a connection.
    - `reconnect_s` is how long a daemon that goes away or is busy is asked again. A job still runs
      only once.
    - `token`, or `token_file`, is the secret for HTTP. `ca_file` holds whom to trust for TLS.
    - `server_key` and `client_key` are the files `server.key` and `client.key_secret` of
      `drengine keygen`, for ZeroMQ.

    Each credential defaults to a variable such as `DRENGINE_TOKEN_FILE`. A failed action raises the
    `DrengineError` that matches its status. Threads may share a client, and `with` closes it.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        timeout_s: float | None = None,
        connect_timeout_s: float = 3.0,
        reconnect_s: float = 30.0,
        token: str | None = None,
        token_file: AnyPath | None = None,
        ca_file: AnyPath | None = None,
        server_key: AnyPath | None = None,
        client_key: AnyPath | None = None,
    ) -> None:
        for name, value in ("timeout_s", timeout_s), ("connect_timeout_s", connect_timeout_s):
            if value is not None and not value > 0:
                raise BadParameterError(f"{name} must be above 0, not {value}")
        if not reconnect_s >= 0:
            raise BadParameterError(f"reconnect_s must be 0 or more, not {reconnect_s}")
        if address is None:
            address = os.environ.get("DRENGINE_ADDRESS") or DEFAULT_ADDRESS
        self.address = address
        self.timeout_s = timeout_s
        credentials = Credentials(token, token_file, ca_file, server_key, client_key)
        transport = _transport_for(address, credentials, connect_timeout_s)
        self._caller = Caller(address, transport, reconnect_s)

    def obey(
        self,
        action: str,
        arguments: Mapping[str, object] | None = None,
        *,
        request_id: str | None = None,
        on_trigger: OnTrigger = None,
        on_message: OnMessage = None,
    ) -> Reply:
        """Run any action, such as `"PING"`, with its `arguments` by name. Returns its `Reply`.

        A job that is sent again with the same `request_id` runs only once. `on_trigger` is called
        with a dict of the job's `job`, `state` and `progress`, and `on_message` with each of its
        remarks.
        """
        return self._obey(action, arguments or {}, (), request_id, on_trigger, on_message)

    def reduce(
        self,
        source: Source,
        out: AnyPath | None = None,
        *,
        request_id: str | None = None,
        on_progress: OnProgress = None,
        on_message: OnMessage = None,
        **parameters: object,
    ) -> Path:
        """Reduce a file or arrays, with parameters for this job only. Returns the output's path.

        - `source` is a path, the paths of one observation, a `Dataset`, or arrays by name. Arrays
          must stay unchanged until the call returns.
        - `out` is the file to write. By default the daemon makes up a name.
        - A job that is sent again with the same `request_id` runs only once.
        - `on_progress` is called with the fraction done, and `on_message` with each remark.

        Paths are the daemon's: relative ones start at its first data root.
        """
        arguments, frames = _job(source, out, parameters)
        on_trigger = _progress_from_triggers(on_progress)
        reply = self._obey("DATAREDUCTION", arguments, frames, request_id, on_trigger, on_message)
        if on_trigger:
            on_trigger(reply.result)
        return Path(reply.result["out"])

    def submit(
        self,
        source: Source,
        out: AnyPath | None = None,
        *,
        request_id: str | None = None,
        **parameters: object,
    ) -> str:
        """Like `reduce`, but returns the job's id as soon as the job is safely recorded."""
        return str(self._obey("SUBMIT", *_job(source, out, parameters), request_id).result["job"])

    def status(self, job: str) -> dict[str, Any]:
        """Return a dict of a job's `state` and `progress`, given the id that `submit` returned.

        The state is `queued`, `running`, `done`, `failed` or `cancelled`. A job that is done has
        `out`, and one that ended otherwise has `status` and `error`.
        """
        return self.obey("STATUS", {"job": job}).result

    def wait(
        self,
        job: str,
        *,
        timeout_s: float | None = None,
        on_progress: OnProgress = None,
        on_message: OnMessage = None,
    ) -> Path:
        """Wait for a job to end. Returns its output's path, or raises its error.

        After `timeout_s` it raises `ReplyTimeoutError`, and the job goes on. The callbacks are as
        for `reduce`.
        """
        arguments = {"job": job} if timeout_s is None else {"job": job, "timeout": timeout_s}
        on_trigger = _progress_from_triggers(on_progress)
        request = Request("obey", "WAIT", arguments, is_watched=bool(on_trigger or on_message))
        reply_timeout_s = self.timeout_s and self.timeout_s + max(timeout_s or 0, 0)
        result = self._caller.call(request, reply_timeout_s, on_trigger, on_message).result
        if result["state"] in UNFINISHED_STATES:
            raise ReplyTimeoutError(f"the wait is over, and job {job} is still {result['state']}")
        raise_if_failed(result)
        if on_trigger:
            on_trigger(result)
        return Path(result["out"])

    def jobs(self, state: str | None = None, limit: int | None = None) -> list[dict[str, Any]]:
        """Return the latest jobs, newest first, each as `status` gives it.

        `state` keeps only those in that state. `limit` is the most to return, by default 100.
        """
        return list(self.obey("LIST", _given(state=state, limit=limit)).result["jobs"])

    def kick(self, job: str | None = None, *, request_id: str | None = None) -> dict[str, Any]:
        """Cancel a job, by default the running one. Returns its status once it has ended.

        Name it by its own id, or by the `request_id` that it was sent with.
        """
        arguments = _given(job=job, request=request_id)
        if "" in arguments.values():  # An unset variable must not cancel someone else's job.
            raise BadParameterError("the id of the job to kick is empty")
        return self._call(Request("kick", "DATAREDUCTION", arguments))

    def download(
        self,
        source: AnyPath,
        destination: AnyPath = ".",
        *,
        overwrite: bool = True,
        on_progress: OnProgress = None,
    ) -> Path:
        """Copy an output to a local file or folder, whole or not at all. Returns the copy's path.

        `source` is the output's path, or its job's id: any text with no dot or slash. Without
        `overwrite`, a file that is already there is an error. `on_progress` is called with the
        fraction done.
        """
        from drengine.client.download import download

        def fetch(arguments: Mapping[str, object]) -> dict[str, Any]:
            return self.obey("DOWNLOAD", arguments).result

        return download(fetch, source, destination, overwrite, on_progress)

    def get(self, *names: str) -> dict[str, Any]:
        """Return the daemon's values or parameters, keyed as they were asked for.

        The values are `state`, `job`, `progress`, `jobs`, `output` and `parameters`. With no names,
        it returns all of those.
        """
        return self._call(Request("get", arguments=_given(names=names or None)))

    def set(self, **parameters: object) -> dict[str, Any]:
        """Change some of the daemon's parameters, and return all. None restores a default."""
        return dict(self._call(Request("set", arguments=parameters))["parameters"])

    def set_parameters(self, **parameters: object) -> None:
        """Replace the daemon's parameters. Those left out return to their defaults."""
        self.obey("SETPARAMETERS", parameters)

    def monitor(
        self, *names: str, timeout_s: float | None = None
    ) -> Generator[dict[str, Any], None, None]:
        """Yield what `get` gives, and then those values that change, until `timeout_s` is up."""
        request = Request("monitor", "START", _given(names=names or None), is_watched=True)
        known: dict[str, Any] = {}
        with closing(self._caller.events(request, timeout_s)) as events:
            try:
                for event in events:
                    values = event.items() if isinstance(event, dict) else ()
                    # After a restart the daemon gives every value again.
                    if changed := {k: v for k, v in values if k not in known or known[k] != v}:
                        known |= changed
                        yield changed
            except ReplyTimeoutError:
                if not known:
                    raise

    def ping(self) -> dict[str, Any]:
        """Return the daemon's `version`, `state`, unfinished `jobs` and `cache` totals."""
        return self.obey("PING").result

    def exit(self) -> None:
        """Have the daemon finish its accepted jobs and stop. Returns without waiting for that."""
        self.obey("EXIT")

    def close(self) -> None:
        """End the calls that are waiting, on any thread. Their jobs go on."""
        self._caller.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _obey(
        self,
        action: str,
        arguments: Mapping[str, object],
        frames: Sequence[memoryview],
        request_id: str | None,
        on_trigger: OnTrigger = None,
        on_message: OnMessage = None,
    ) -> Reply:
        if request_id is None:
            request_id = new_request_id()
        elif not request_id or not isinstance(request_id, str):
            raise BadParameterError(f"a request id must be some text, not {request_id!r}")
        is_watched = bool(on_trigger or on_message)
        request = Request("obey", action, arguments, frames, request_id, is_watched)
        return self._caller.call(request, self.timeout_s, on_trigger, on_message)

    def _call(self, request: Request) -> dict[str, Any]:
        return self._caller.call(request, self.timeout_s).result


def _given(**arguments: object) -> dict[str, object]:
    return {name: value for name, value in arguments.items() if value is not None}


def _job(
    source: Source, out: AnyPath | None, parameters: Mapping[str, object]
) -> tuple[dict[str, object], list[memoryview]]:
    """A job's arguments and frames."""
    paths = [source] if isinstance(source, str | os.PathLike) else source
    inputs: dict[str, object]
    frames: list[memoryview]
    if isinstance(paths, Sequence) and all(isinstance(path, str | os.PathLike) for path in paths):
        inputs, frames = {"in": list(paths)}, []
    else:
        from drengine.client.payload import encode

        inputs, frames = encode(source, overridden=_given(**parameters))
    others = {**_given(out=out), **parameters}
    if repeated := inputs.keys() & others:
        raise BadParameterError(f"{min(repeated)} is given twice")
    return inputs | others, frames


def _progress_from_triggers(on_progress: OnProgress) -> OnTrigger:
    if on_progress is None:
        return None
    latest = None

    def on_trigger(values: dict[str, Any]) -> None:
        nonlocal latest
        if (fraction := values.get("progress")) not in (None, latest):
            latest = fraction
            on_progress(fraction)

    return on_trigger


def _transport_for(address: str, credentials: Credentials, connect_timeout_s: float) -> Transport:
    """Import only the transport in use: zeep alone takes longer to load than a PING."""
    if "@" in address:
        raise BadParameterError("the address may not hold a token, since messages show it")
    if address.startswith("tcp://"):
        from drengine.client.bridge import BridgeTransport

        return BridgeTransport(address, credentials, connect_timeout_s)
    if address.startswith(("http://", "https://")):
        from drengine.client.soap import SoapTransport

        return SoapTransport(address, credentials, connect_timeout_s)
    raise BadParameterError(
        f"the address must start with tcp://, http:// or https://, not {address!r}"
    )
