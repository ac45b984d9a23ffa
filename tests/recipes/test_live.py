"""An observation that is still being recorded."""

import os

import numpy as np
import pytest
import requests

import drengine
from drengine import formats
from drengine.model.header import Header
from drengine.simulate import SkySource, simulate_sky

PART = {"rows": range(20, 26), "columns": range(13, 19)}


def written(folder, **options):
    scene = simulate_sky([SkySource(80)], **PART, **options)
    pairs = zip(scene.files, scene.names, strict=True)
    return [drengine.write(file, folder / name) for file, name in pairs if name[:3] == "s8d"]


def in_band(result, name="spectrum"):
    return result[name][(result["wavenumber"] > 11.4) & (result["wavenumber"] < 12.2)]


@pytest.mark.parametrize("offsets", [[(0, 0)], [(0, 0), (8, 0)]], ids=["stare", "microsteps"])
def test_each_file_is_read_once_and_the_sum_is_the_whole_observations(
    tmp_path, monkeypatch, offsets
):
    paths, read = written(tmp_path, scans=16 // len(offsets), offsets_arcsec=offsets), []
    original = formats.FileReader.read
    monkeypatch.setattr(
        formats.FileReader, "read", lambda *given: read.append(given[1]) or original(*given)
    )
    with pytest.raises(drengine.BadDataError, match="no sweep is complete yet"):
        drengine.reduce(paths[:2], live=True)
    results = [drengine.reduce(paths[:count], live=True) for count in range(3, len(paths) + 1)]
    assert read == list(map(str, paths))
    scans = [one.provenance.sizes["scans"] for one in results]
    assert (scans[0], scans[-1], sorted(scans)) == (3, 16, scans)
    assert Header(results[-1].header).text("PARTIAL") == "T"

    whole = drengine.reduce(paths, resolution=np.nanmax(results[-1]["resolution"]))
    sigma = np.sqrt(in_band(whole, "variance"))
    assert np.nanstd((in_band(results[-1]) - in_band(whole)) / sigma) < 0.5
    assert np.nanmedian(np.sqrt(in_band(results[-1], "variance")) / sigma) == pytest.approx(
        1, abs=0.06
    )
    anew = drengine.reduce([drengine.read(one) for one in paths], live=True)
    np.testing.assert_array_equal(anew["spectrum"], results[-1]["spectrum"])


def test_a_daemon_makes_nothing_of_part_of_a_sweep(client, folder):
    paths = written(folder, scans=1, travel_mm=444)
    replies = [
        client.obey(
            "DATAREDUCTION",
            {"in": list(map(str, paths[:count])), "out": str(folder / "out"), "live": True},
        )
        for count in range(1, len(paths) + 1)
    ]
    assert [bool(one.result["out"]) for one in replies] == [False] * 5 + [True] * 2
    assert np.nanmax(drengine.read(folder / "out")["resolution"]) < 0.006

    files = client.obey("CLASSIFY", {"in": list(map(str, paths))}).result["files"]
    assert [one["kind"] for one in files] == ["dark", "fast flat", *["science"] * 4, "fast flat"]
    assert [one["last"] for one in files] == [False] * 6 + [True]


def test_a_preview_never_overwrites_raw_data(client, folder):
    paths = written(folder, scans=2)
    source = str(client.reduce(paths, folder / "spectra", archive_headers=True))
    names = {"picture": str(folder / "a.png"), "spectrum": str(folder / "a_rsp")}
    client.obey("PREVIEW", {"in": source, **names})
    spectra, one = drengine.read(source), drengine.read(folder / "a_rsp")
    assert np.mean(in_band(one)) == pytest.approx(np.nanmax(in_band(spectra).mean(axis=0)))
    header = Header(spectra.header)
    assert header.number("WNFACT") == pytest.approx(spectra["wavenumber"][1])
    assert header.number("FNYQUIST") == pytest.approx(spectra["wavenumber"][-1])
    assert [header.text(f"PRV{n}") for n in range(1, 5)] == [one.stem for one in paths]
    (folder / "raw.png").write_bytes(paths[2].read_bytes())
    for names in {"spectrum": str(paths[2])}, {"picture": str(folder / "raw.png")}:
        with pytest.raises(drengine.ForbiddenError, match="so it is kept"):
            client.obey("PREVIEW", {"in": source, **names})


def test_the_quick_look_shows_spectra_whose_header_was_edited(client, daemon, folder):
    paths = list(map(str, written(folder, scans=4)[:3]))
    job = client.obey("DATAREDUCTION", {"in": paths, "out": str(folder / "a"), "live": True}).result
    os.utime(job["out"], ns=(1, 1))
    page = daemon.soap_address.partition("/services")[0]
    assert requests.get(f"{page}/look/jobs/{job['job']}/array", timeout=60).json()["shape"] == [
        6,
        6,
    ]


def test_live_keeps_to_one_observation_and_takes_a_resolution(tmp_path):
    ours, theirs = (written(tmp_path, scans=8, number=number) for number in (1, 2))
    result = drengine.reduce(ours[:4], live=True, resolution=0.2)
    assert (result["wavenumber"][1], result.provenance.sizes["scans"]) == (pytest.approx(0.2), 6)
    for paths, cause in (ours + theirs, "not of one observation"), (ours + ours[2:3], "twice"):
        with pytest.raises(drengine.DrengineError, match=cause):
            drengine.reduce(paths, live=True)
