import asyncio
import errno
from pathlib import Path

import pytest

from drengine import formats, recipes
from drengine.engine import worker
from drengine.engine.core import Engine, State
from drengine.model.errors import (
    BadParameterError,
    BusyError,
    DrengineError,
    JobCancelledError,
    Status,
)


@pytest.fixture
def engine(folder):
    return Engine([folder], job_capacity=3)


@pytest.fixture
def no_warm_up(monkeypatch):
    monkeypatch.setattr(worker, "_compile_kernels", lambda plans: None)


def reduce(engine, **arguments):
    return engine.obey("DATAREDUCTION", {"in": "in", **arguments})


async def test_a_job_keeps_the_parameters_of_its_arrival(engine, gate):
    await engine.obey("SETPARAMETERS", {"dsSize": 100})
    jobs = [reduce(engine), reduce(engine, dsSize=150), reduce(engine)]
    await engine.obey("SETPARAMETERS", {"dsSize": 200})
    gate.set()

    sizes = [reply.result["sizes"]["ds"] for reply in await asyncio.gather(*jobs)]
    assert sizes == [100, 150, 100]


async def test_setting_parameters_returns_the_others_to_their_defaults(engine):
    await engine.obey("SETPARAMETERS", {"dsSize": 100})
    reply = await engine.obey("setParameters", {"pcfSize_h": "20"})
    parameters = reply.result["parameters"]
    assert (parameters["ds_length"], parameters["pcf_half_length"]) == (300, 20)


async def test_the_second_job_finds_every_plan_warm(engine):
    cold, warm = [(await reduce(engine)).result["cache"] for _ in range(2)]
    totals = (await engine.obey("PING", {})).result["cache"]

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
        ("EXIT", {"when": "later"}, "EXIT takes no arguments"),
    ],
)
async def test_bad_arguments_are_refused_without_queueing(engine, action, arguments, cause):
    outcome = engine.obey(action, arguments)
    assert outcome.done()
    with pytest.raises(BadParameterError, match=cause):
        await outcome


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
    accepted = [reduce(engine) for _ in range(engine.job_capacity)]
    with pytest.raises(BusyError, match="queue is full"):
        await reduce(engine)
    gate.set()
    await asyncio.gather(*accepted)
    assert Path((await reduce(engine)).result["out"]).exists()


async def test_ready_comes_after_the_kernels_are_compiled(engine, monkeypatch):
    events = []
    monkeypatch.setattr(formats, "warm_up", lambda: events.append("formats"))
    monkeypatch.setattr(recipes, "warm_up", lambda: events.append("recipes"))

    def on_ready():
        events.append(engine.state)
        engine.stop()

    await engine.run(on_ready, drain_deadline_s=60)
    assert events == ["formats", "recipes", State.READY]


async def test_jobs_that_miss_the_deadline_are_told_so(engine, folder, gate, no_warm_up):
    running, queued = reduce(engine), reduce(engine)
    engine.stop()
    await engine.run(lambda: None, drain_deadline_s=0.01)

    for job in running, queued:
        with pytest.raises(JobCancelledError, match="stopped before job"):
            job.result()
    assert [path.name for path in folder.iterdir()] == ["in.sdf"]


async def test_a_stuck_job_does_not_hold_up_the_exit(engine, gate, monkeypatch, no_warm_up):
    monkeypatch.setattr(worker, "_CANCEL_GRACE_S", 0.05)
    monkeypatch.setattr(formats, "read_input", lambda paths, limits: gate.wait())
    stuck = reduce(engine)
    engine.stop()
    await engine.run(lambda: None, drain_deadline_s=0.05)

    assert isinstance(stuck.exception(), JobCancelledError)
