import asyncio
import errno
from pathlib import Path

import pytest

from drengine import recipes
from drengine.engine.core import State, open_engine
from drengine.model.errors import (
    BadParameterError,
    BusyError,
    DrengineError,
    ForbiddenError,
    Status,
)
from tests.engine.harness import obey, result, running_engine, send


def reduce(engine, **arguments):
    return obey(engine, "DATAREDUCTION", {"in": "in", **arguments})


async def test_a_job_keeps_the_parameters_of_its_arrival(engine, gate):
    await obey(engine, "SETPARAMETERS", {"dsSize": 100})
    jobs = [reduce(engine), reduce(engine, dsSize=150), reduce(engine)]
    await obey(engine, "SETPARAMETERS", {"dsSize": 200})
    gate.set()

    sizes = [reply.result["sizes"]["ds"] for reply in await asyncio.gather(*jobs)]
    assert sizes == [100, 150, 100]


async def test_setting_parameters_returns_the_others_to_their_defaults(engine):
    await obey(engine, "SETPARAMETERS", {"dsSize": 100})
    reply = await obey(engine, "setParameters", {"pcfSize_h": "20"})
    parameters = reply.result["parameters"]
    assert (parameters["ds_length"], parameters["pcf_half_length"]) == (300, 20)


async def test_the_second_job_finds_every_plan_warm(engine):
    cold, warm = [(await reduce(engine)).result["cache"] for _ in range(2)]
    totals = (await obey(engine, "PING", {})).result["cache"]

    assert cold["misses"] > 0
    assert warm == {"hits": cold["hits"] + cold["misses"], "misses": 0}
    assert (totals["hits"], totals["misses"]) == (cold["hits"] + warm["hits"], cold["misses"])


async def test_each_job_without_out_gets_a_fresh_name(engine, folder):
    written = {Path((await reduce(engine)).result["out"]) for _ in range(2)}
    assert written == set(folder.glob("in_spectrum_*.sdf"))
    assert len(written) == 2


@pytest.mark.parametrize(
    ("action", "arguments", "cause"),
    [
        ("DATAREDUCTION", {}, "in is missing"),
        ("DATAREDUCTION", {"in": 7}, "in must be a path as text, not 7"),
        ("DATAREDUCTION", {"in": "a", "IN": "b"}, "in is given more than once"),
        ("DATAREDUCTION", {"in": "in", "dsSize": 1}, "dsSize must be"),
        ("STATUS", {}, "job is missing"),
        ("STATUS", {"job": "j", "verbose": 1}, "STATUS takes job, not 'verbose'"),
        ("WAIT", {"job": "j", "timeout": "nan"}, "timeout must be a number from 0"),
        ("LIST", {"state": "lost"}, "state must be one of queued, running"),
        ("LIST", {"limit": 2.5}, "limit must be an integer"),
        ("DOWNLOAD", {}, "either job or out"),
        ("EXIT", {"when": "later"}, "EXIT takes no arguments"),
    ],
)
async def test_bad_arguments_are_refused_without_queueing(engine, action, arguments, cause):
    with pytest.raises(BadParameterError, match=cause):
        await obey(engine, action, arguments)
    assert await result(engine, "LIST") == {"jobs": []}


@pytest.mark.parametrize(
    ("failure", "status", "cause"),
    [
        (KeyError("secret detail"), Status.INTERNAL, "unexpected KeyError"),
        (StopIteration("secret detail"), Status.INTERNAL, "unexpected StopIteration"),
        (OSError(errno.ENOSPC, "No space left on device"), Status.IO_ERROR, "No space left"),
        (MemoryError(), Status.TOO_LARGE, "more memory"),
    ],
)
async def test_the_engine_outlives_a_failing_job(
    engine, monkeypatch, caplog, failure, status, cause
):
    def fail(*arguments):
        raise failure

    with monkeypatch.context() as patch:
        patch.setattr(recipes, "run", fail)
        with pytest.raises(DrengineError, match=cause) as raised:
            await reduce(engine)

    assert raised.value.status == status
    assert "secret detail" not in str(raised.value)
    if status == Status.INTERNAL:
        assert "Traceback" in caplog.text and "secret detail" in caplog.text
    assert Path((await reduce(engine)).result["out"]).exists()


async def test_a_full_queue_is_busy_until_it_empties(engine, gate):
    accepted = [reduce(engine) for _ in range(engine.limits.queue_jobs)]
    with pytest.raises(BusyError, match="queue is full"):
        await reduce(engine)
    gate.set()
    await asyncio.gather(*accepted)
    assert Path((await reduce(engine)).result["out"]).exists()


async def test_ready_comes_after_the_kernels_and_the_configured_plans(settings, folder, caplog):
    prewarm = [{"file": folder / "absent"}, {"file": folder / "in", "parameters": {"dsSize": 90}}]
    with open_engine(settings(prewarm=prewarm)) as engine:
        ready = asyncio.Event()
        running = asyncio.create_task(engine.run(ready.set))
        assert engine.state is State.STARTING
        await ready.wait()
        assert engine.state is State.READY
        assert (await reduce(engine, dsSize=90)).result["cache"]["misses"] == 0
        engine.stop()
        await running
    assert "prewarm entry 1 is skipped: cannot read" in caplog.text


async def test_parameters_lie_in_order_over_the_configured_ones(settings):
    configured = {"dsSize": 100, "pcfSize_h": 20, "zero_fill": 2}
    names = {"names": ["dsSize", "pcfSize_h", "zero_fill"]}
    async with running_engine(settings(parameters=configured)) as engine:
        await obey(engine, "SETPARAMETERS", {"dsSize": 120})
        await send(engine, "set", "pcfSize_h", {"value": "30"})
        after_set = (await send(engine, "get", "", names)).result
        own = (await reduce(engine, dsSize=None, pcfSize_h=40)).result["sizes"]
        await obey(engine, "SETPARAMETERS")
        after_reset = (await send(engine, "get", "", names)).result

    assert after_set == {"dsSize": 120, "pcfSize_h": 30, "zero_fill": 2}
    assert (own["ds"], own["pcf"]) == (100, 80)
    assert after_reset == configured


async def test_remote_exit_can_be_turned_off(settings):
    async with running_engine(settings(remote_exit=False)) as engine:
        with pytest.raises(ForbiddenError, match="remote exit off"):
            await obey(engine, "EXIT")
        assert engine.state is State.READY
