import asyncio
import inspect
import threading
from contextlib import aclosing

import pytest

from drengine import AsyncClient, Client, JobCancelledError


@pytest.fixture
async def async_client(address):
    async with AsyncClient(address, timeout_s=60) as client:
        yield client


def test_both_clients_have_the_same_methods():
    def methods(kind):
        functions = inspect.getmembers(kind, inspect.isfunction)
        return {n: inspect.signature(f).parameters for n, f in functions if not n.startswith("_")}

    assert methods(AsyncClient) == methods(Client)


async def test_the_blocking_client_works_inside_an_event_loop(client):
    assert client.ping()["state"] == "ready"


async def test_each_method_reaches_the_daemon(async_client, folder, tmp_path):
    await async_client.set_parameters(dsSize=200)
    async with aclosing(async_client.monitor("zero_fill")) as changes:
        assert await anext(changes) == {"zero_fill": 1}
        await async_client.set(zero_fill=2)
        assert await anext(changes) == await async_client.get("zero_fill") == {"zero_fill": 2}
    job, threads = await async_client.submit(folder / "in"), set()
    written = await async_client.wait(job, on_message=lambda _: threads.add(threading.get_ident()))

    assert threads == {threading.get_ident()}
    assert (await async_client.status(job))["sizes"]["ds"] == 200
    assert (await async_client.jobs(limit=1))[0]["job"] == job
    assert (await async_client.download(job, tmp_path)).read_bytes() == written.read_bytes()


async def test_a_kick_overtakes_many_waiting_calls(daemon, async_client, folder):
    daemon.hold()
    job = await async_client.submit(folder / "in")
    waits = [asyncio.create_task(async_client.wait(job)) for _ in range(70)]
    await async_client.ping()
    await async_client.kick(job)

    outcomes = await asyncio.gather(*waits, return_exceptions=True)
    assert {type(outcome) for outcome in outcomes} == {JobCancelledError}


async def test_cancelling_frees_the_thread_and_leaves_the_job(daemon, async_client, folder):
    daemon.hold()
    before = set(threading.enumerate())
    changes = async_client.monitor("state")
    await anext(changes)
    calls = async_client.reduce(folder / "in", folder / "out"), anext(changes)
    tasks = [asyncio.ensure_future(call) for call in calls]
    job = await asyncio.to_thread(daemon.until_jobs, 1)
    workers = [t for t in set(threading.enumerate()) - before if t.name == "drengine-call"]
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for worker in workers:
        worker.join(60)

    assert all(task.cancelled() for task in tasks)
    assert workers
    assert not any(worker.is_alive() for worker in workers)
    daemon.release()
    assert await async_client.wait(job) == folder / "out.sdf"


async def test_an_error_in_a_callback_reaches_the_caller(daemon, async_client, folder):
    daemon.hold()
    with pytest.raises(ZeroDivisionError):
        await async_client.reduce(folder / "in", on_progress=lambda fraction: fraction / 0)
