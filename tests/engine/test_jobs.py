import asyncio
import shutil

import numpy as np
import pytest

import drengine
from drengine.engine import monitored
from drengine.model.errors import (
    BadParameterError,
    BadRequestError,
    BusyError,
    ForbiddenError,
    JobCancelledError,
    NotFoundError,
)
from tests.engine.harness import Ear, obey, result, running_engine, send, until


async def submit(engine, request_id=None, **arguments):
    return (await result(engine, "SUBMIT", {"in": "in", **arguments}, id=request_id))["job"]


async def states(engine):
    return [job["state"] for job in reversed((await result(engine, "LIST"))["jobs"])]


async def test_a_job_passes_through_its_states(engine, folder, gate):
    first, second = await submit(engine, out="a"), await submit(engine, **{"in": "absent"})
    await until(engine, first, "running")
    assert await states(engine) == ["running", "queued"]
    assert (await result(engine, "WAIT", {"job": second, "timeout": 0}))["state"] == "queued"

    gate.set()
    failed = await result(engine, "WAIT", {"job": second})
    done = await obey(engine, "STATUS", {"job": first})

    assert (failed["state"], failed["status"]) == ("failed", "NOT_FOUND")
    assert "absent.sdf does not exist" in failed["error"]
    assert (done.result["out"], done.result["progress"]) == (str(folder / "a.sdf"), 1)
    assert done.result["submitted"] <= done.result["started"] <= done.result["finished"]
    assert "sizes used" in done.messages[0]
    assert (await result(engine, "LIST", {"state": "FAILED"}))["jobs"] == [failed]


@pytest.mark.parametrize("name", ["in", "out", "calibration", "zpd_map"])
async def test_a_path_outside_is_refused_before_it_is_recorded(engine, tmp_path, name):
    with pytest.raises(ForbiddenError, match="outside the data roots"):
        await submit(engine, **{name: str(tmp_path / "x")})
    assert await states(engine) == []


async def test_kicks_cancel_queued_and_running_jobs_and_spare_the_rest(engine, folder, gate):
    running = obey(engine, "DATAREDUCTION", {"in": "in", "out": "running"})
    await submit(engine, "my request", out="queued")
    spared = await submit(engine, out="spared")

    with pytest.raises(BadParameterError, match="job is empty"):
        await send(engine, "kick", "", {"job": ""})
    queued = await send(engine, "kick", "", {"request": "my request"})
    first = await send(engine, "kick", "DATAREDUCTION")
    with pytest.raises(JobCancelledError, match="was kicked"):
        await running
    gate.set()
    await until(engine, spared, "done")
    late = await send(engine, "kick", spared)

    assert [kick.result["state"] for kick in (queued, first, late)] == await states(engine)
    assert await states(engine) == ["cancelled", "cancelled", "done"]
    assert sorted(path.name for path in folder.iterdir()) == ["in.sdf", "spared.sdf"]
    with pytest.raises(NotFoundError, match="no job is running"):
        await send(engine, "kick")


async def test_a_repeated_request_is_the_first_job_even_when_the_queue_is_full(engine, gate):
    first = await submit(engine, "id", dsSize=100)
    await submit(engine), await submit(engine)
    await obey(engine, "SETPARAMETERS", {"zero_fill": 2})
    again = obey(engine, "DATAREDUCTION", {"IN": "in", "ds_length": "100"}, id="id")
    with pytest.raises(BadRequestError, match=f"belongs to job {first}"):
        await submit(engine, "id", dsSize=101)
    gate.set()

    assert ((await again).result["job"], (await again).result["repeated"]) == (first, True)
    assert "not a new run" in (await again).messages[-1]
    assert len(await states(engine)) == 3


async def test_a_job_goes_on_when_its_client_does_not(engine, folder):
    abandoned = obey(engine, "DATAREDUCTION", {"in": "in", "out": "out"})
    await asyncio.sleep(0)
    abandoned.cancel()
    (job,) = (await result(engine, "LIST"))["jobs"]
    await until(engine, job["job"], "done")
    assert (folder / "out.sdf").exists()


async def test_the_history_is_bounded_but_keeps_what_is_unfinished(settings):
    async with running_engine(settings(limits={"history_jobs": 2})) as engine:
        jobs = [obey(engine, "DATAREDUCTION", {"in": "in", "out": "out"}) for _ in range(5)]
        ids = [reply.result["job"] for reply in await asyncio.gather(*jobs)]
        assert [job["job"] for job in (await result(engine, "LIST"))["jobs"]] == ids[:2:-1]
        with pytest.raises(NotFoundError, match="remembers the last 2"):
            await result(engine, "STATUS", {"job": ids[0]})


async def test_two_jobs_with_one_output_never_mix(engine, folder):
    first, second = [await submit(engine, out="out", zero_fill=factor) for factor in (1, 2)]
    await until(engine, second, "done")
    pieces = [
        await result(engine, "DOWNLOAD", {"out": "out", "offset": offset, "length": 100_000})
        for offset in (0, 100_000, 200_000)
        if offset <= (folder / "out.sdf").stat().st_size
    ]

    expected = drengine.reduce(folder / "in", zero_fill=2)["spectrum"]
    np.testing.assert_array_equal(drengine.read(folder / "out")["spectrum"], expected)
    assert b"".join(piece["data"] for piece in pieces) == (folder / "out.sdf").read_bytes()
    with pytest.raises(NotFoundError, match=f"replaced since job {first}"):
        await result(engine, "DOWNLOAD", {"job": first})


async def test_only_outputs_can_be_downloaded(engine, folder):
    with pytest.raises(NotFoundError, match="not the output of a job"):
        await result(engine, "DOWNLOAD", {"out": "in"})
    job = (await result(engine, "DATAREDUCTION", {"in": "in", "out": "out"}))["job"]
    with pytest.raises(BadParameterError, match="offset is 999999999"):
        await result(engine, "DOWNLOAD", {"job": job, "offset": 999_999_999})
    shutil.copy(folder / "in.sdf", folder / "out.sdf")
    with pytest.raises(NotFoundError, match="replaced"):
        await result(engine, "DOWNLOAD", {"job": job})


async def test_a_late_listener_hears_what_it_missed(engine):
    early, late = Ear(), Ear()
    reply = await obey(engine, "DATAREDUCTION", {"in": "in"}, listener=early)
    await obey(engine, "WAIT", {"job": reply.result["job"]}, listener=late)

    progress = [trigger["progress"] for trigger in early.triggers]
    assert progress == sorted(progress)
    assert [early.triggers[i]["state"] for i in (0, 1, -1)] == ["queued", "running", "done"]
    assert early.lines == late.lines == reply.messages
    assert late.triggers == early.triggers[-1:]


async def test_a_monitor_hears_every_change_until_it_is_cancelled(engine, folder):
    ear = Ear()
    monitor = send(engine, "monitor", "START", {"names": "output, dsSize"}, listener=ear)
    await send(engine, "set", "", {"zero_fill": 2})
    await send(engine, "set", "ds_length", {"value": 100})
    await asyncio.gather(*(obey(engine, "DATAREDUCTION", {"in": "in", "out": x}) for x in "ab"))
    await send(engine, "monitor", "CANCEL", ear.triggers[0])
    await monitor

    assert ear.triggers[1:] == [
        {"output": None, "dsSize": 300},
        {"dsSize": 100},
        {"output": str(folder / "a.sdf")},
        {"output": str(folder / "b.sdf")},
    ]


async def test_a_quiet_monitor_still_sends(engine, monkeypatch):
    monkeypatch.setattr(monitored, "_QUIET_S", 0.001)
    ear = Ear()
    monitor = send(engine, "monitor", "state", listener=ear)
    while {} not in ear.triggers:
        await asyncio.sleep(0.001)
    engine.stop()
    assert (await monitor).result["values"] == {"state": "stopping"}


async def test_a_long_poll_waits_for_a_change(engine):
    first = (await send(engine, "monitor", "dsSize")).result
    since = {"since": first["cursor"]}
    quiet = (await send(engine, "monitor", "dsSize", since | {"timeout": 0})).result
    polling = send(engine, "monitor", "dsSize", since)
    await send(engine, "set", "", {"zero_fill": 2})
    assert not polling.done()
    await send(engine, "set", "", {"dsSize": 100})

    assert (first["values"], quiet["values"]) == ({"dsSize": 300}, {})
    assert (await polling).result["values"] == {"dsSize": 100}


async def test_waiting_clients_are_bounded(settings):
    async with running_engine(settings(limits={"waiting_clients": 1})) as engine:
        monitor = send(engine, "monitor", listener=Ear())
        with pytest.raises(BusyError, match="already waiting"):
            await send(engine, "monitor")
        assert await submit(engine)
    assert (await monitor).result["values"]["jobs"] == 0
