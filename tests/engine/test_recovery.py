"""What is left in the state directory, and what the next engine makes of it."""

import asyncio
import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import drengine
from drengine import formats
from drengine.engine import queue
from drengine.engine.core import open_engine
from drengine.engine.journal import SCHEMA_VERSION, Journal
from drengine.model.errors import BusyError, JobCancelledError, StorageError
from tests.engine.harness import obey, result, running_engine, send, until
from tests.frontends.wire import as_payload


@pytest.fixture
def scan(folder):
    return formats.read(folder / "in")


async def submit_payload(engine, scan, out):
    arguments, frames = as_payload(signal=scan["signal"], position=scan["position"])
    return (await result(engine, "SUBMIT", arguments | {"out": out}, frames=frames, id=out))["job"]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def snapshot(state_dir, name):
    """The state as a kill at this moment would leave it."""
    return shutil.copytree(state_dir, state_dir.with_name(name))


async def test_jobs_that_miss_the_deadline_run_at_the_next_start(settings, folder, scan, gate):
    async with running_engine(settings(drain_seconds=0.01)) as engine:
        await obey(engine, "SETPARAMETERS", {"dsSize": 100})
        waiting = obey(engine, "DATAREDUCTION", {"in": "in", "out": "a"}, id="a")
        queued = await submit_payload(engine, scan, "b")
        engine.stop()
        with pytest.raises(BusyError, match="runs at the next start"):
            await waiting
        with pytest.raises(BusyError, match="runs at the next start"):
            await obey(engine, "WAIT", {"job": queued})
    assert names_in(folder) == ["in.sdf"]

    gate.set()
    async with running_engine(settings(data_roots=[folder.parent])) as engine:
        again = await result(engine, "DATAREDUCTION", {"in": "in", "out": "a"}, id="a")
        await until(engine, queued, "done")
        assert (await send(engine, "get", "dsSize")).result == {"dsSize": 300}

    expected = drengine.reduce(scan, dsSize=100)["spectrum"]
    assert again["repeated"]
    for name in "ab":
        np.testing.assert_array_equal(formats.read(folder / name)["spectrum"], expected)
    assert not names_in(settings().state_dir / "payloads")


async def test_with_no_state_directory_such_jobs_are_cancelled(settings, gate):
    async with running_engine(settings(state_dir=None, drain_seconds=0)) as engine:
        waiting = obey(engine, "DATAREDUCTION", {"in": "in"})
        await obey(engine, "EXIT")
        with pytest.raises(JobCancelledError, match="stopped before job"):
            await waiting


async def test_a_stuck_job_does_not_hold_up_the_exit(settings, gate, monkeypatch):
    monkeypatch.setattr(queue, "_STOP_GRACE_S", 0.05)
    monkeypatch.setattr(formats, "read_input", lambda paths, limits: gate.wait() and 1 / 0)
    async with running_engine(settings(drain_seconds=0.05)) as engine:
        job = (await result(engine, "SUBMIT", {"in": "in"}))["job"]
        await until(engine, job, "running")
        stuck = obey(engine, "WAIT", {"job": job})
        await obey(engine, "STATUS", {"job": job})
    assert isinstance((await asyncio.gather(stuck, return_exceptions=True))[0], BusyError)


async def test_a_job_is_failed_after_two_deaths_and_leaves_nothing(settings, folder, scan, gate):
    state_dir = settings().state_dir
    for death in range(2):
        async with running_engine(settings(state_dir=state_dir)) as engine:
            await obey(engine, "SETPARAMETERS", {"dsSize": 100})
            poison = await submit_payload(engine, scan, "poison")
            innocent = await submit_payload(engine, scan, "innocent")
            await until(engine, poison, "running")
            state_dir = snapshot(state_dir, f"death{death}")
    (folder / f".drengine-{poison}.part").touch()
    (state_dir / "payloads" / "unrecorded.payload").touch()

    gate.set()
    async with running_engine(settings(state_dir=state_dir)) as engine:
        await until(engine, innocent, "done")
        failed = await result(engine, "STATUS", {"job": poison})
        assert (await send(engine, "get", "dsSize")).result == {"dsSize": 100}

    assert (failed["state"], failed["status"]) == ("failed", "INTERNAL")
    assert "died twice" in failed["error"]
    assert names_in(folder) == ["in.sdf", "innocent.sdf"]
    assert not names_in(state_dir / "payloads")


async def test_an_orderly_stop_does_not_count_as_a_death(settings, scan, gate):
    for start in range(2):
        async with running_engine(settings()) as engine:
            job = await submit_payload(engine, scan, "out")
            await until(engine, job, "running")
            killed = snapshot(settings().state_dir, f"death{start}")

    gate.set()
    async with running_engine(settings(state_dir=killed)) as engine:
        assert (await result(engine, "WAIT", {"job": job}))["state"] == "done"


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-4] + bytes(4)])
async def test_a_damaged_payload_is_never_reduced(engine, scan, gate, damage):
    await result(engine, "SUBMIT", {"in": "in"})
    job = await submit_payload(engine, scan, "out")
    (kept,) = (engine.settings.state_dir / "payloads").iterdir()
    kept.write_bytes(damage(kept.read_bytes()))
    gate.set()

    failed = await result(engine, "WAIT", {"job": job})
    assert failed["status"] == "IO_ERROR"
    assert "missing or damaged" in failed["error"]


def refuse(journal, job):
    raise sqlite3.OperationalError("database or disk is full")


async def test_a_payload_stays_while_the_journal_would_run_its_job_again(engine, scan, monkeypatch):
    monkeypatch.setattr(Journal, "_write", refuse)
    job = await submit_payload(engine, scan, "out")
    assert (await result(engine, "WAIT", {"job": job}))["state"] == "done"
    assert names_in(engine.settings.state_dir / "payloads") == [f"{job}.payload"]


async def test_an_outcome_that_the_journal_refuses_is_recorded_later(settings, monkeypatch):
    async with running_engine(settings()) as engine:
        with monkeypatch.context() as patch:
            patch.setattr(Journal, "_write", refuse)
            job = (await result(engine, "DATAREDUCTION", {"in": "in"}))["job"]
            assert (await result(engine, "STATUS", {"job": job}))["state"] == "done"
    async with running_engine(settings()) as engine:
        assert (await result(engine, "STATUS", {"job": job}))["state"] == "done"


async def test_two_engines_cannot_share_a_state_directory(engine):
    with pytest.raises(BusyError, match=rf"in use by another daemon \(process {os.getpid()}\)"):
        open_engine(engine.settings).__enter__()


def test_a_journal_from_a_later_version_is_left_alone(tmp_path):
    path = tmp_path / "journal.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = path.read_bytes()
    with pytest.raises(StorageError, match="from a later drengine"):
        Journal(path, 10)
    assert path.read_bytes() == before


def test_a_damaged_journal_is_named(tmp_path):
    (tmp_path / "journal.sqlite").write_text("observing log\n" * 100)
    with pytest.raises(StorageError, match=r"journal\.sqlite: file is not a database"):
        Journal(tmp_path / "journal.sqlite", 10)
