import json
import shutil

import numpy as np
import pytest

import drengine
from drengine.cli.spawn import spawn_daemon
from drengine.engine.settings import EngineSettings
from drengine.frontends.configuration import load_settings
from tests.compatibility import RELEASES, ROOT
from tests.compatibility.conversation import converse, over_bridge, over_soap
from tests.compatibility.record import move_root
from tests.compatibility.surface import surface
from tests.engine.harness import result, running_engine, until

FREE_TO_DIFFER = {
    *("version", "submitted", "started", "finished", "bytes", "cache", "cursor"),
    *("error", "faultstring", "messages"),
}


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path.resolve() / "release")


def test_every_public_name_is_still_there(release):
    assert set((release / "names.txt").read_text().splitlines()) - set(surface()) == set()


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz", "csv"])
def test_spectra_open_whole(release, extension):
    opened, stored = (
        drengine.read(release / f"spectra.{extension}"),
        np.load(release / "spectra.npz"),
    )
    in_a_table = {"wavenumber", "spectrum", "variance"}
    for name in in_a_table if extension == "csv" else stored.keys() - {"header", "drengine"}:
        np.testing.assert_array_equal(opened[name], stored[name], strict=True)
    assert opened.header == tuple(stored["header"])
    assert opened.units["wavenumber"] == "cm-1"
    assert opened.provenance.parameters["apodization"] == "hann"
    assert "co-adding" in [step.name for step in opened.provenance.steps if step.ran]


def test_the_recorded_parameters_give_the_same_spectra(release):
    stored = drengine.read(release / "spectra.npz")
    again = drengine.reduce(release / "scan.npz", **stored.provenance.parameters)
    peak = np.nanmax(stored["spectrum"])
    np.testing.assert_allclose(again["spectrum"], stored["spectrum"], atol=1e-3 * peak)


def test_the_configuration_is_read(release):
    settings = load_settings(release / "drengine.toml", {}, {})
    assert (settings.limits.payload_bytes, settings.remote_exit) == (2**31, False)


async def test_the_journal_keeps_its_history_and_its_jobs_are_finished(release):
    move_root(release / "state" / "journal.sqlite", ROOT, release)
    settings = EngineSettings(data_roots=[release], state_dir=release / "state")
    async with running_engine(settings) as engine:
        queued, _, failed, done = (await result(engine, "LIST"))["jobs"]
        await until(engine, queued["job"], "done")
        again = await result(engine, "SUBMIT", {"in": "scan.npz", "out": "done"}, id="done")

    assert (failed["state"], failed["status"]) == ("failed", "BAD_DATA")
    assert (again["job"], again["state"], again["repeated"]) == (done["job"], "done", True)
    for name, pixels in ("running", (2, 3)), ("queued", ()):
        spectra = drengine.read(release / name)
        assert spectra["spectrum"].shape[1:] == pixels
        assert spectra.provenance.parameters["ds_length"] == 80


@pytest.mark.parametrize(("protocol", "send"), [("bridge", over_bridge), ("soap", over_soap)])
def test_requests_get_the_replies_that_they_got(release, protocol, send):
    lines = (release / f"{protocol}.jsonl").read_text().splitlines()
    requests, recorded = zip(*map(json.loads, lines), strict=True)
    with spawn_daemon(release) as daemon:
        replies = converse(send, daemon, release, requests)
    for request, then, now in zip(requests, recorded, replies, strict=True):
        if protocol == "bridge":  # How many triggers come before the last message is up to timing.
            assert {one[0]["type"] for one in then} <= {one[0]["type"] for one in now}
            then, now = then[-1], now[-1]
        if "SUBMIT" in str(request):  # So is how far the job has come.
            assert '"job": "JOB"' in json.dumps(now)
        else:
            assert as_far_as(then, now) == then, request


def as_far_as(then, now):
    """`now` without the keys that were added since, and with `then`'s times, sizes and wording."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {
            key: value
            if key in FREE_TO_DIFFER and type(now[key]) is type(value)
            else as_far_as(value, now[key])
            for key, value in then.items()
            if key in now
        }
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return list(map(as_far_as, then, now))
    return now
