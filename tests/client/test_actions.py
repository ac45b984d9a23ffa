from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from drengine import (
    BadParameterError,
    BadRequestError,
    Client,
    JobCancelledError,
    NotFoundError,
    ReplyTimeoutError,
    UnknownActionError,
    __version__,
    formats,
)


def test_ping_gives_version_and_state(client):
    status = client.ping()
    assert (status["version"], status["state"]) == (__version__, "ready")


def test_parameters_of_a_job_lie_over_those_of_the_daemon(client, folder):
    client.set_parameters(dsSize=200, apodization="hann")
    written = client.reduce(folder / "in", folder / "out.npz", dsSize=np.int64(150), band=(1, 9))

    recorded = formats.read(written).provenance.parameters
    assert written == folder / "out.npz"
    assert [recorded[name] for name in ("ds_length", "apodization", "band")] == [
        150,
        "hann",
        [1, 9],
    ]


def test_a_repeated_geometry_is_served_from_the_cache(client, folder):
    client.reduce(folder / "in")
    before = client.ping()["cache"]
    used = client.obey("DATAREDUCTION", {"in": folder / "in"}).result["cache"]

    assert used["hits"] > 0 == used["misses"]
    assert client.ping()["cache"] == before | {"hits": before["hits"] + used["hits"]}


def test_a_status_becomes_its_error(client):
    with pytest.raises(UnknownActionError, match="no action 'DANCE'"):
        client.obey("DANCE")


def test_a_value_that_cannot_travel_is_refused(client):
    with pytest.raises(BadParameterError, match="cannot be sent"):
        client.set_parameters(band={1, 2})


def test_a_soap_address_needs_no_path(daemon):
    with Client(daemon.soap_address.removesuffix("/services/SOAP2FTS")) as client:
        assert client.ping()["state"] == "ready"


def test_the_address_comes_from_the_environment(daemon, monkeypatch):
    monkeypatch.setenv("DRENGINE_ADDRESS", daemon.zmq_address)
    assert Client().ping()["state"] == "ready"


def test_submit_status_wait_and_jobs(daemon, client, folder):
    daemon.hold()
    job = client.submit([folder / "in"], folder / "out")
    daemon.until_jobs(1)
    assert client.status(job)["state"] == "running"
    with pytest.raises(ReplyTimeoutError, match=f"job {job} is still running"):
        client.wait(job, timeout_s=0.01, on_message=print)
    daemon.release()

    assert client.wait(job) == folder / "out.sdf"
    assert [listed["job"] for listed in client.jobs("done", limit=1)] == [job]


@pytest.mark.parametrize("on_message", [None, print])
def test_a_failed_job_raises_its_own_error(client, folder, on_message):
    with pytest.raises(NotFoundError, match=r"absent\.sdf"):
        client.reduce(folder / "absent", on_message=on_message)
    with pytest.raises(NotFoundError, match=r"absent\.sdf"):
        client.wait(client.submit(folder / "absent"), on_message=on_message)


def test_progress_and_messages_come_while_the_job_runs(daemon, client, folder):
    fractions, messages = [], []

    def on_progress(fraction):
        fractions.append(fraction)
        if fraction == 0.5:
            daemon.release()

    daemon.hold()
    client.reduce(folder / "in", on_progress=on_progress, on_message=messages.append)

    assert fractions == sorted(set(fractions))
    assert fractions[-1] == 1
    assert messages == client.obey("STATUS", {"job": client.jobs()[0]["job"]}).messages


def test_a_request_id_runs_its_job_once(client, folder):
    first = client.reduce(folder / "in", request_id=folder.name)
    assert client.reduce(folder / "in", request_id=folder.name, on_message=print) == first
    with pytest.raises(BadRequestError, match="id belongs to job"):
        client.reduce(folder / "in", request_id=folder.name, dsSize=200)


def test_kick_by_job_by_request_and_bare(daemon, client, folder):
    daemon.hold()
    jobs = [client.submit(folder / "in", request_id=f"{folder.name}{n}") for n in range(3)]
    with pytest.raises(BadParameterError, match="empty"):
        client.kick("")
    kicked = client.kick(request_id=f"{folder.name}2"), client.kick(jobs[1]), client.kick()

    assert [(job["job"], job["state"]) for job in kicked] == [(j, "cancelled") for j in jobs[::-1]]
    with pytest.raises(JobCancelledError):
        client.wait(jobs[0])


def test_set_changes_only_what_it_names(client):
    client.set(dsSize=200, zero_fill=2)
    assert client.set(zero_fill=None)["ds_length"] == 200
    assert client.get("dsSize", "zero_fill") == {"dsSize": 200, "zero_fill": 1}
    assert client.get()["state"] == "ready"


def test_monitor_gives_everything_and_then_what_changes(client, folder):
    changes = client.monitor("dsSize", "output", timeout_s=60)
    assert next(changes).keys() == {"dsSize", "output"}
    client.set(dsSize=200)
    assert next(changes) == {"dsSize": 200}
    written = client.reduce(folder / "in")
    assert next(changes) == {"output": str(written)}


def test_monitor_ends_when_its_time_is_up(client):
    client.ping()
    assert list(client.monitor("state", timeout_s=0.5)) == [{"state": "ready"}]


def test_threads_share_a_client(client, folder):
    with ThreadPoolExecutor(8) as threads:
        paths = list(threads.map(lambda n: client.reduce(folder / "in", zero_fill=n), range(1, 9)))
    assert [formats.read(path).provenance.parameters["zero_fill"] for path in paths] == [
        *range(1, 9)
    ]
