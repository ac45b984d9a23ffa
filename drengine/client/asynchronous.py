"""The client for asyncio."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from drengine.client.client import Client, OnMessage, OnProgress, OnTrigger, Source
from drengine.client.credentials import AnyPath
from drengine.client.threaded import Result, ThreadedCall
from drengine.wire.reply import Reply

_CALLS_PER_LANE = 64
"""A call holds a thread and up to four descriptors, of which a process often has only 1,024."""


class AsyncClient:
    """`Client`, with the same options and methods, for asyncio.

    Any number of calls may be awaited at once. Cancelling one ends the wait but not its job.
    Callbacks run in the awaiting task.
    """

    def __init__(self, address: str | None = None, **options: Any) -> None:
        self._client = Client(address, **options)
        self.address = self._client.address
        # Two lanes, so that a kick or a ping never waits for jobs to end.
        self._slow_lane = asyncio.Semaphore(_CALLS_PER_LANE)
        self._fast_lane = asyncio.Semaphore(_CALLS_PER_LANE)

    async def obey(
        self,
        action: str,
        arguments: Mapping[str, object] | None = None,
        *,
        request_id: str | None = None,
        on_trigger: OnTrigger = None,
        on_message: OnMessage = None,
    ) -> Reply:
        """Run any action, and return its `Reply`. See `Client.obey`."""
        call = ThreadedCall()
        is_slow = action.upper() in ("DATAREDUCTION", "WAIT")
        async with self._slow_lane if is_slow else self._fast_lane:
            return await call.run(
                lambda: self._client.obey(
                    action,
                    arguments,
                    request_id=request_id,
                    on_trigger=call.relay(on_trigger),
                    on_message=call.relay(on_message),
                )
            )

    async def reduce(
        self,
        source: Source,
        out: AnyPath | None = None,
        *,
        request_id: str | None = None,
        on_progress: OnProgress = None,
        on_message: OnMessage = None,
        **parameters: object,
    ) -> Path:
        """Reduce a file or arrays, and return the output's path. See `Client.reduce`."""
        call = ThreadedCall()
        async with self._slow_lane:
            return await call.run(
                lambda: self._client.reduce(
                    source,
                    out,
                    request_id=request_id,
                    on_progress=call.relay(on_progress),
                    on_message=call.relay(on_message),
                    **parameters,
                )
            )

    async def submit(
        self,
        source: Source,
        out: AnyPath | None = None,
        *,
        request_id: str | None = None,
        **parameters: object,
    ) -> str:
        """Queue a job, and return its id. See `Client.submit`."""
        return await self._quickly(
            lambda: self._client.submit(source, out, request_id=request_id, **parameters)
        )

    async def status(self, job: str) -> dict[str, Any]:
        """Return a job's state and progress. See `Client.status`."""
        return await self._quickly(lambda: self._client.status(job))

    async def wait(
        self,
        job: str,
        *,
        timeout_s: float | None = None,
        on_progress: OnProgress = None,
        on_message: OnMessage = None,
    ) -> Path:
        """Wait for a job to end, and return its output's path. See `Client.wait`."""
        call = ThreadedCall()
        async with self._slow_lane:
            return await call.run(
                lambda: self._client.wait(
                    job,
                    timeout_s=timeout_s,
                    on_progress=call.relay(on_progress),
                    on_message=call.relay(on_message),
                )
            )

    async def jobs(
        self, state: str | None = None, limit: int | None = None
    ) -> list[dict[str, Any]]:
        """Return the latest jobs, newest first. See `Client.jobs`."""
        return await self._quickly(lambda: self._client.jobs(state, limit))

    async def kick(
        self, job: str | None = None, *, request_id: str | None = None
    ) -> dict[str, Any]:
        """Cancel a job, and return its status. See `Client.kick`."""
        return await self._quickly(lambda: self._client.kick(job, request_id=request_id))

    async def download(
        self,
        source: AnyPath,
        destination: AnyPath = ".",
        *,
        overwrite: bool = True,
        on_progress: OnProgress = None,
    ) -> Path:
        """Copy an output to this machine, and return the copy's path. See `Client.download`."""
        call = ThreadedCall()
        async with self._fast_lane:
            return await call.run(
                lambda: self._client.download(
                    source, destination, overwrite=overwrite, on_progress=call.relay(on_progress)
                )
            )

    async def get(self, *names: str) -> dict[str, Any]:
        """Return the daemon's values or parameters. See `Client.get`."""
        return await self._quickly(lambda: self._client.get(*names))

    async def set(self, **parameters: object) -> dict[str, Any]:
        """Change some of the daemon's parameters, and return all. See `Client.set`."""
        return await self._quickly(lambda: self._client.set(**parameters))

    async def set_parameters(self, **parameters: object) -> None:
        """Replace the daemon's parameters. See `Client.set_parameters`."""
        await self._quickly(lambda: self._client.set_parameters(**parameters))

    async def monitor(
        self, *names: str, timeout_s: float | None = None
    ) -> AsyncGenerator[dict[str, Any], None]:
        """Yield values as they change, for `async for`. See `Client.monitor`."""
        changes = self._client.monitor(*names, timeout_s=timeout_s)
        try:
            while changed := await ThreadedCall().run(partial(next, changes, None)):
                yield changed
        finally:
            with suppress(ValueError):  # Cancelled twice: its thread is still ending it.
                changes.close()

    async def ping(self) -> dict[str, Any]:
        """Return the daemon's version and state. See `Client.ping`."""
        return await self._quickly(self._client.ping)

    async def exit(self) -> None:
        """Have the daemon finish its jobs and stop. See `Client.exit`."""
        await self._quickly(self._client.exit)

    async def close(self) -> None:
        """End the calls that are waiting. See `Client.close`."""
        self._client.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _quickly(self, call: Callable[[], Result]) -> Result:
        async with self._fast_lane:
            return await ThreadedCall().run(call)
