"""Jobs that are in hand at once end as they would have in turn."""

import asyncio
import shutil
import threading

import pytest

import drengine
from drengine import formats, recipes
from drengine.engine import overlap
from drengine.engine.job import Job
from drengine.model.errors import JobCancelledError
from tests.engine.harness import obey, result, running_engine, send, until


async def submit(engine, **arguments):
    return (await result(engine, "SUBMIT", {"in": "in", **arguments}))["job"]


async def states(engine, after_s=0.0):
    await asyncio.sleep(after_s)
    return [job["state"] for job in reversed((await result(engine, "LIST"))["jobs"])]


@pytest.fixture
def disk(monkeypatch):
    """Writing `slow.sdf` waits until `go` is set."""
    disk, write = threading.Event(), formats.Output.write
    disk.go = threading.Event()

    def slowly(self, dataset, tag, checkpoint):
        while self.path.stem == "slow" and not disk.go.wait(0.005):
            disk.set()
            checkpoint()
        return write(self, dataset, tag, checkpoint)

    monkeypatch.setattr(formats.Output, "write", slowly)
    yield disk
    disk.go.set()


@pytest.fixture
def long_job(monkeypatch):
    """A reduction with `zero_fill=3` lasts until this is set."""
    end, run = threading.Event(), recipes.run

    def at_length(inputs, parameters, context, reader):
        while parameters.zero_fill == 3 and not end.wait(0.005):
            context.on_progress(0.0)
        return run(inputs, parameters, context, reader)

    monkeypatch.setattr(recipes, "run", at_length)
    yield end
    end.set()


async def test_the_next_job_is_reduced_during_a_write_and_ends_after_it(engine, disk):
    jobs = [await submit(engine, out=name) for name in ("slow", "b", "c")]
    await until(engine, jobs[1], "running")
    assert await states(engine, 0.3) == ["running", "running", "queued"]
    disk.go.set()
    await until(engine, jobs[2], "done")
    ends = [(await result(engine, "STATUS", {"job": job}))["finished"] for job in jobs]
    assert ends == sorted(ends)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"background": "slow"}),
        ({}, {"memory_limit": "1GB"}),
        ({"memory_limit": "1GB"}, {}),
    ],
)
async def test_a_job_waits_for_an_output_or_memory_that_it_needs(engine, disk, first, second):
    await submit(engine, out="slow", **first)
    later = await submit(engine, out="b", **second)
    await asyncio.to_thread(disk.wait)
    assert await states(engine, 0.1) == ["running", "queued"]
    disk.go.set()
    assert (await result(engine, "WAIT", {"job": later}))["state"] == "done"


async def test_a_kick_of_either_job_spares_the_other(engine, folder, disk):
    jobs = [await submit(engine, out=name) for name in ("slow", "b")]
    await until(engine, jobs[1], "running")
    await send(engine, "kick")
    await until(engine, jobs[1], "done")
    assert await states(engine) == ["cancelled", "done"]
    assert not (folder / "slow.sdf").exists()


async def test_small_jobs_pass_long_ones_whose_clients_await_a_reply(settings, folder, long_job):
    async with running_engine(settings(overtake_seconds=0.01)) as engine:

        def reduce(out, **arguments):
            return obey(engine, "DATAREDUCTION", {"in": "in", "out": out, **arguments})

        long = reduce("a", zero_fill=3)
        held = [reduce("a"), reduce("c", background="a"), reduce("d", memory_limit="1GB")]
        await asyncio.gather(reduce("e"), reduce("f"))
        assert await states(engine) == ["running", *["queued"] * 3, "done", "done"]
        await send(engine, "kick")
        with pytest.raises(JobCancelledError):
            await long
        await asyncio.gather(*held)
    assert drengine.read(folder / "c").label == "Transmission"


async def test_no_job_passes_one_that_was_submitted(settings, long_job):
    async with running_engine(settings(overtake_seconds=0.01)) as engine:
        await until(engine, await submit(engine, out="a", zero_fill=3), "running")
        later = obey(engine, "DATAREDUCTION", {"in": "in", "out": "b"})
        assert await states(engine, 0.4) == ["running", "queued"]
        long_job.set()
        await later


def job(folder, source, out, **more):
    return Job(str(folder), [source], out, more.pop("parameters", {}), {}, **more)


@pytest.mark.parametrize("name", ["a_s8d", "a_s8d.sdf", "in, a_s8d", "link", "./sub/../a_s8d"])
def test_every_name_for_an_output_is_seen_through(folder, name):
    (folder / "link.sdf").symlink_to("a_s8d.sdf")
    (folder / "sub").mkdir()
    earlier = job(folder, "in", "a_s8d")
    assert overlap.reads_output_of(job(folder, name, "b"), earlier)
    assert overlap.reads_output_of(
        job(folder, "in", "b", parameters={"zpd_map": "a_{subarray}"}), earlier
    )
    assert not overlap.reads_output_of(job(folder, "in", "a_s8d"), earlier)


def test_a_job_that_is_large_or_has_met_a_death_passes_none(folder):
    shutil.copy(folder / "in.sdf", folder / "large.sdf")
    with (folder / "large.sdf").open("r+b") as file:
        file.truncate(10**8)
    jobs = [job(folder, "in", "a"), job(folder, "large", "b"), job(folder, "in", "c", attempts=1)]
    jobs += [job(folder, "other", "in"), job(folder, "other", "d")]
    assert overlap.first_to_overtake(jobs[:-1]) is None
    assert overlap.first_to_overtake(jobs) is jobs[-1]
