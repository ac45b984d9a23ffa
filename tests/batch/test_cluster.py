"""A real scheduler with two worker processes. What runs on them is nested, to travel by value."""

import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import drengine
from drengine.batch import cluster as batch_cluster
from drengine.batch import inspection, reduce_files


def start_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def running():
    with start_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(running):
    running.wait_for_workers(2, timeout=60)
    return running


@pytest.fixture
def night(scan):
    return [scan(f"night/{number}.sdf", gain=number + 1) for number in range(8)]


def on_cluster(client, **options):
    return reduce_files("night", "out", scheduler=client.scheduler.address, **options)


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def wait_until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def test_workers_keep_plans_warm_on_one_thread_and_repeat_no_answer(client, night, command):
    def plans_built():
        from drengine.batch.reduction import plans

        return plans.report().misses

    Path("night/bad.sdf").write_bytes(b"")
    words = "night", "--out-dir", "out", "--scheduler", client.scheduler.address, "threads=8"
    result = command(*words, status=1)
    assert result.stdout == "8 reduced, 0 up to date, 1 failed\n"
    assert "bad.sdf: BAD_DATA" in result.stderr
    assert drengine.read("out/0").provenance.parameters["threads"] == 1
    built = max(client.run(plans_built).values())
    Path("out/3.sdf").unlink()
    assert command(*words, status=1).stdout == "1 reduced, 7 up to date, 1 failed\n"
    assert command(*words, "--force", status=1).stdout == "8 reduced, 0 up to date, 1 failed\n"
    assert max(client.run(plans_built).values()) == built > 0
    assert {outcome.verdict for outcome in reduce_files(night, "out")} == {"up to date"}


def test_a_worker_with_another_version_is_refused(client, night):
    def pretend(version):
        import drengine

        drengine.__version__ = version

    address = min(client.nthreads())
    client.run(pretend, "0.0.1", workers=[address])
    try:
        with pytest.raises(drengine.DrengineError, match=f"{address} has drengine 0.0.1"):
            on_cluster(client)
    finally:
        client.run(pretend, drengine.__version__)
    assert names_in("out") == []


@contextmanager
def worker_with_other_code(client, folder):
    """A process whose drengine has our version number, and one more line."""
    package = Path(drengine.__file__).parent
    shutil.copytree(package, folder / "drengine", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "drengine/batch/worker.py").open("a") as source:
        source.write("carry_out = None\n")
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
    command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
    others = set(client.nthreads())
    with subprocess.Popen([*command, "--no-nanny", "--nthreads=1"], cwd=folder) as process:
        try:
            wait_until(lambda: set(client.nthreads()) - others)
            [address] = set(client.nthreads()) - others
            yield address
        finally:
            process.kill()
    wait_until(lambda: address not in client.nthreads())


def test_other_code_is_left_out_under_way_and_refused_at_the_start(
    client, night, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(batch_cluster, "_POLL_S", 0.05)
    joined = []

    def join_once(outcome):
        if not joined:
            joined.append(stack.enter_context(worker_with_other_code(client, tmp_path / "other")))

    with ExitStack() as stack:
        outcomes = on_cluster(client, on_outcome=join_once)
        named = rf"the worker {joined[0]} has drengine {drengine.__version__} \(code \w+\), and"
        with pytest.raises(drengine.BadRequestError, match=named):
            on_cluster(client)
    assert [outcome.verdict for outcome in outcomes] == ["reduced"] * len(night)
    assert len(re.findall(f"{named} .* it gets no work", caplog.text)) == 1


@contextmanager
def patched_inspection(client, address, name, value):
    def swap(value):
        earlier = getattr(inspection, name)
        setattr(inspection, name, value)
        return earlier

    earlier = client.run(swap, value, workers=[address])[address]
    try:
        yield
    finally:
        client.run(swap, earlier, workers=[address])


def test_a_worker_that_was_upgraded_while_it_ran_is_refused(client, night):
    address, cause = min(client.nthreads()), "other code on disk until it is restarted"
    with (
        patched_inspection(client, address, "BUILD", "0.1.0 (code 0)"),
        pytest.raises(drengine.BadRequestError, match=f"{address} has drengine .*{cause}"),
    ):
        on_cluster(client)
    assert names_in("out") == []


def test_other_code_at_an_inspected_address_fails_no_file(client, night, monkeypatch, caplog):
    def pretend(build):
        inspection.BUILD = batch_cluster.BUILD = build

    address, check = min(client.nthreads()), batch_cluster.check_cluster
    monkeypatch.setattr(
        batch_cluster,
        "check_cluster",
        lambda roster: (check(roster), client.run(pretend, "other", workers=[address])),
    )
    try:
        outcomes = on_cluster(client)
    finally:
        client.run(pretend, inspection.BUILD)
    assert [outcome.verdict for outcome in outcomes] == ["reduced"] * len(night)
    assert f"the worker {address} has drengine other" in caplog.text


@pytest.mark.filterwarnings("ignore:Mismatched versions")
@pytest.mark.parametrize(
    ("package", "version", "named"),
    [
        ("distributed", "2021.1.0", "distributed 2021.1.0"),
        ("python", "3.9.1.final.0", "Python 3.9"),
    ],
)
def test_another_dask_or_python_gets_no_work(
    client, night, monkeypatch, caplog, package, version, named
):
    def tasks_done(dask_worker):
        return dask_worker.state.executed_count

    odd, other = client.cluster.scheduler.workers.values()
    monkeypatch.setitem(odd.versions["packages"], package, version)
    before = client.run(tasks_done)[odd.address]
    assert {outcome.verdict for outcome in on_cluster(client)} == {"reduced"}
    assert client.run(tasks_done)[odd.address] == before
    assert f"the worker {odd.address} has {named}, and needs" in caplog.text

    monkeypatch.setitem(other.versions["packages"], package, version)
    with pytest.raises(drengine.BadRequestError) as refusal:
        on_cluster(client)
    assert all(f"{worker.address} has {named}" in str(refusal.value) for worker in (odd, other))


def test_workers_that_join_take_over_from_those_that_have_all_gone(night, monkeypatch):
    monkeypatch.setattr(batch_cluster, "_POLL_S", 0.05)

    def replace_the_worker_once(outcome):
        if first in cluster.scheduler.workers:
            retire_workers(cluster)
            cluster.scale(1)

    with start_cluster(1, processes=False, protocol="tcp") as cluster:
        [first] = cluster.scheduler.workers
        outcomes = reduce_files(
            "night", "out", scheduler=cluster.scheduler_address, on_outcome=replace_the_worker_once
        )
    assert "failed" not in {outcome.verdict for outcome in outcomes}
    assert names_in("out") == names_in("night")


@pytest.mark.parametrize(("inputs", "out_dir"), [("{own}/night", "out"), ("night", "{own}/out")])
def test_workers_that_see_other_files_are_refused(client, night, inputs, out_dir):
    own = "/proc/self/cwd"  # The workers have another working directory.
    with pytest.raises(drengine.NotFoundError, match=f"the worker .* cannot see {own}"):
        reduce_files(
            inputs.format(own=own), out_dir.format(own=own), scheduler=client.scheduler.address
        )
    assert names_in("out") == []


def test_a_worker_killed_while_writing_changes_nothing(client, night):
    def hang_in_writing(sign):
        os.fsync = lambda descriptor: (sign.touch(), time.sleep(120))
        return os.getpid()

    sign = Path("writing").absolute()
    [victim] = client.run(hang_in_writing, sign, workers=[min(client.nthreads())]).values()
    with ThreadPoolExecutor() as pool:
        batch = pool.submit(on_cluster, client)
        wait_until(sign.exists)
        parts = list(Path("out").glob(".*.part"))
        os.kill(victim, signal.SIGKILL)
        outcomes = batch.result()
    assert parts
    assert [outcome.verdict for outcome in outcomes] == ["reduced"] * len(night)
    assert names_in("out") == names_in("night")
    for outcome in reduce_files("night", "local"):
        remote = drengine.read(Path("out", outcome.output.name))
        for name, values in drengine.read(outcome.output).arrays.items():
            np.testing.assert_array_equal(remote[name], values)


def test_only_the_file_that_kills_workers_fails(client, night, monkeypatch):
    output = Path("out/0.sdf").absolute()

    def die_in_writing():
        real = Path.replace
        Path.replace = lambda part, path: os._exit(1) if path == output else real(part, path)

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    client.register_worker_callbacks(die_in_writing)
    fatal, *rest = on_cluster(client)
    assert (fatal.verdict, fatal.inputs) == ("failed", (night[0],))
    assert "every worker that tried it died" in fatal.cause
    assert "failed" not in {outcome.verdict for outcome in rest}
    assert names_in("out") == names_in("night")[1:]


def retire_workers(cluster):
    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers)


@pytest.mark.parametrize(
    ("lose", "cause"),
    [(retire_workers, "no workers"), (LocalCluster.close, "scheduler was lost")],
)
def test_a_lost_cluster_fails_what_is_left(night, monkeypatch, lose, cause):
    monkeypatch.setattr(batch_cluster, "NO_WORKERS_TIMEOUT_S", 0.2)
    monkeypatch.setattr(batch_cluster, "CONNECT_TIMEOUT_S", 2.0)
    check = batch_cluster.check_cluster
    with start_cluster(1, processes=False, protocol="tcp") as cluster:
        monkeypatch.setattr(batch_cluster, "check_cluster", lambda *a: (check(*a), lose(cluster)))
        outcomes = reduce_files("night", "out", scheduler=cluster.scheduler_address)
    assert [outcome.verdict for outcome in outcomes] == ["failed"] * len(night)
    assert all(cause in outcome.cause for outcome in outcomes)


def test_an_unreachable_scheduler_is_named(night, command, monkeypatch):
    monkeypatch.setattr(batch_cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        result = command("night", "--out-dir", "out", "--scheduler", address, status=1)
    [line] = result.stderr.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1:abc"])
def test_a_malformed_address_is_refused(night, address):
    with pytest.raises(drengine.BadParameterError, match="as a scheduler's address"):
        reduce_files("night", "out", scheduler=address)
