"""Bad input over each transport: a status, a cause, and no harm done."""

import os
import shutil

import numpy as np
import pytest

from drengine import formats
from drengine.model.dataset import Dataset
from drengine.model.errors import (
    BadDataError,
    BadParameterError,
    ForbiddenError,
    NotFoundError,
    StorageError,
)
from drengine.model.quality import Quality


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module")
def scan(data):
    return formats.read(data / "legacy" / "continuum.sdf")


@pytest.fixture(scope="module")
def damaged(data_roots, data, scan):
    """A folder of inputs with something wrong, under the second root."""
    folder = data_roots[1] / "damaged"
    folder.mkdir()
    whole = (data / "legacy" / "continuum.sdf").read_bytes()
    signal, position = scan["signal"], scan["position"]
    burst = int(np.abs(position).argmin())
    near_burst = slice(burst - 20, burst + 20)

    (folder / "good.sdf").write_bytes(whole)
    (folder / "truncated.sdf").write_bytes(whole[: len(whole) // 2])
    (folder / "text.sdf").write_text("observing log\n" * 100)
    (folder / "folder.sdf").mkdir()
    os.mkfifo(folder / "pipe.sdf")
    formats.write(Dataset({"signal": signal}), folder / "unplaced.sdf")
    np.savez(folder / "mismatched.npz", signal=signal, position=position[:-7])
    np.savez(folder / "short.npz", signal=signal[near_burst], position=position[near_burst])
    return folder


BAD_INPUTS = {
    "missing": ("absent", {}, NotFoundError, "absent.sdf does not exist"),
    "truncated": ("truncated", {}, BadDataError, "truncated.sdf.*truncated"),
    "not an NDF": ("text", {}, BadDataError, "text.sdf.*NDF"),
    "a folder": ("folder", {}, BadDataError, "not a regular file"),
    "a pipe": ("pipe", {}, BadDataError, "not a regular file"),
    "no positions": ("unplaced", {}, BadDataError, "unplaced.sdf.*position"),
    "too few positions": ("mismatched.npz", {}, BadDataError, "position"),
    "too short": ("short.npz", {}, BadDataError, "too short"),
    "bad value": ("good", {"dsSize": "many"}, BadParameterError, "dsSize must be an integer"),
    "bad name": ("good", {"dsSise": 300}, BadParameterError, "the nearest is dsSize"),
    "NUL": ("go\0od", {}, BadParameterError, "unprintable"),
    "long name": ("x" * 300, {}, BadParameterError, "too long"),
}


@pytest.mark.parametrize(
    ("name", "parameters", "error", "cause"), BAD_INPUTS.values(), ids=BAD_INPUTS
)
def test_bad_input_is_named_and_harms_nothing(
    client, folder, damaged, name, parameters, error, cause
):
    output = client.reduce(folder / "in", folder / "out")
    earlier = output.read_bytes()

    with pytest.raises(error, match=cause):
        client.reduce(damaged / name, output, **parameters)

    assert output.read_bytes() == earlier
    assert names_in(folder) == ["in.sdf", "out.sdf"]
    assert client.reduce(folder / "in", folder / "next").exists()


def test_a_flat_pixel_is_flagged_and_spoils_no_other(client, folder, scan):
    signal = scan["signal"].copy()
    signal[:, 0, 0] = 7
    np.savez(folder / "flat.npz", signal=signal, position=scan["position"])

    whole = formats.read(client.reduce(folder / "in", folder / "whole.npz"))
    holed = formats.read(client.reduce(folder / "flat.npz", folder / "holed.npz"))

    dead = (holed["quality"] & Quality.DEAD).astype(bool)
    assert np.argwhere(dead).tolist() == [[0, 0]]
    np.testing.assert_array_equal(holed["spectrum"][:, ~dead], whole["spectrum"][:, ~dead])


def test_bad_parameters_leave_the_current_ones_standing(client, folder):
    client.set_parameters(dsSize=200)
    with pytest.raises(BadParameterError, match="weight_limit"):
        client.set_parameters(dsSize=100, weight_limit=5)
    assert client.obey("DATAREDUCTION", {"in": folder / "in"}).result["sizes"]["ds"] == 200


@pytest.mark.parametrize(
    ("out", "error", "cause"),
    [
        ("in", BadParameterError, "would overwrite the input"),
        ("nowhere/out", NotFoundError, "nowhere does not exist"),
        ("taken.sdf/", BadParameterError, "names a folder"),
        ("taken", StorageError, "not a regular file"),
    ],
)
def test_a_bad_output_is_refused(client, folder, out, error, cause):
    (folder / "taken.sdf").mkdir()
    original = (folder / "in.sdf").read_bytes()
    with pytest.raises(error, match=cause):
        client.reduce(folder / "in", f"{folder}/{out}")
    assert (folder / "in.sdf").read_bytes() == original


def test_nothing_outside_the_roots_is_read_or_written(client, folder, tmp_path):
    shutil.copy(folder / "in.sdf", tmp_path)
    with pytest.raises(ForbiddenError, match="outside the data roots"):
        client.reduce(tmp_path / "in", folder / "out")
    with pytest.raises(ForbiddenError, match="outside the data roots"):
        client.reduce(folder / "in", tmp_path / "out")
    assert names_in(tmp_path) == names_in(folder) == ["in.sdf"]
