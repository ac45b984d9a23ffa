"""An engine in this process, which compiles kernels only as its jobs need them."""

import asyncio
from contextlib import asynccontextmanager
from unittest import mock

from drengine.engine.core import open_engine
from drengine.engine.runner import Runner
from drengine.wire.request import Request

TIMEOUT_S = 300


@asynccontextmanager
async def running_engine(settings):
    with mock.patch.object(Runner, "warm_up"), open_engine(settings) as engine:
        ready = asyncio.Event()
        running = asyncio.create_task(engine.run(ready.set))
        await ready.wait()
        try:
            yield engine
        finally:
            engine.stop()
            engine.stop_waiting()
            await running


def send(engine, kind, name="", arguments=None, **fields):
    """Start a request. Requests take effect in the order of these calls."""
    return asyncio.create_task(engine.handle(Request(kind, name, arguments or {}, **fields)))


def obey(engine, action, arguments=None, **fields):
    return send(engine, "obey", action, arguments, **fields)


async def result(engine, action, arguments=None, **fields):
    return (await obey(engine, action, arguments, **fields)).result


async def until(engine, job, state):
    async with asyncio.timeout(TIMEOUT_S):
        while (await result(engine, "STATUS", {"job": job}))["state"] != state:
            await asyncio.sleep(0.002)


class Ear:
    """A listener that keeps what it hears."""

    def __init__(self):
        self.triggers, self.lines = [], []

    def trigger(self, values):
        self.triggers.append(dict(values))

    def msgout(self, text):
        self.lines.append(text)
