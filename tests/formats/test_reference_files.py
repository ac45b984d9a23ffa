"""Files that the Starlink library wrote, against the figures that it read from them."""

import hashlib
import json

import numpy as np
import pytest

from drengine.formats import hds, outline, read
from drengine.formats.hds.components import cells, members, string
from drengine.formats.hds.types import type_name
from drengine.formats.ndf.arrays import read_array, stored_values
from drengine.model.errors import BadDataError
from drengine.model.tree import Structure, bad_value, find

OWN = ["delta_v4", "delta_v5", "full_v5", "scaled_v4"]
PUBLIC = [
    "history_axis_var_v4_64",
    "image_bigendian_v4_32",
    "mixed_endian_v4_32",
    "not_an_ndf_bigendian_v4_32",
    "sfp_s8c",
    "vax_ubyte_v4_32",
    "wcs_axis_var_v4_32",
]


@pytest.fixture(params=OWN + PUBLIC)
def reference(request):
    names, fixture = (OWN, "data") if request.param in OWN else (PUBLIC, "public_data")
    path = request.getfixturevalue(fixture) / "ndf" / f"{request.param}.sdf"
    figures = json.loads(path.with_name("expected.json").read_text())["files"]
    assert sorted(figures) == [f"{name}.sdf" for name in names]
    assert hashlib.sha256(path.read_bytes()).hexdigest() == figures[path.name]["sha256"]
    return path, figures[path.name]


def container_of(path):
    with path.open("rb") as file:
        return hds.read(file)


def count_objects(node):
    children = [child for cell in cells(node) or [node] for child in members(cell).values()]
    return 1 + sum(map(count_objects, children))


def assert_figures(values, expected):
    assert np.isnan(values).sum() == expected["n_bad"] + expected["n_nan"]
    assert np.nansum(values, dtype="f8") == pytest.approx(expected["sum_good"], rel=1e-12)
    for sample in expected["samples"]:
        value = np.nan if sample["value"] in ("bad", "nan") else sample["value"]
        np.testing.assert_equal(float(values[tuple(sample["index"])]), value)


def test_the_tree_is_as_the_library_reads_it(reference):
    path, expected = reference
    container = container_of(path)
    assert f"v{expected['hds_version']}" in container.encoding
    assert f"{expected['record_bits'] or 'HDF5'}" in container.encoding
    assert (container.name, container.root.type) == (expected["root_name"], expected["root_type"])
    assert sorted(container.root.components) == expected["components"]
    assert count_objects(container.root) == expected["n_objects"]


def test_the_dataset_is_as_the_library_reads_it(reference):
    path, expected = reference
    if not expected["is_ndf"]:
        with pytest.raises(BadDataError, match=rf"{path.name}: it is not an NDF"):
            read(path)
        return
    dataset = read(path)
    signal = dataset["signal"]
    assert dataset.source == str(path)
    assert signal.dtype.isnative and signal.flags.c_contiguous
    assert list(signal.shape) == expected["shape"]
    assert list(dataset.origin[::-1]) == expected["lbnd"]
    assert list(np.add(dataset.origin, signal.shape)[::-1] - 1) == expected["ubnd"]
    assert_figures(signal, expected)
    assert dataset.title == (expected["title"] or "")
    assert dataset.label == (expected["label"] or "")
    assert dataset.units == ({"signal": expected["units"]} if expected["units"] else {})
    assert [len(card) for card in dataset.header] == [80] * expected.get("n_fits_cards", 0)
    assert len(dataset.history) == expected.get("n_history", 0)
    assert all(record.date.year > 1990 and record.command for record in dataset.history)
    assert ("variance" in dataset) == ("variance" in expected)
    if "variance" in expected:
        assert_figures(dataset["variance"], expected["variance"])
    assert ("position" in dataset) == ("fts_pos" in expected)
    if "fts_pos" in expected:
        position = dataset["position"].astype("f8")
        found = {"n": len(position), "first": position[0], "last": position[-1]}
        assert found | {"sum": position.sum()} == pytest.approx(expected["fts_pos"], rel=1e-8)
    assert_components(container_of(path).root, expected)


def assert_components(ndf, expected):
    array = find(ndf, "DATA_ARRAY")
    form = string(find(array, "VARIANT")) or "SIMPLE"
    assert (form if isinstance(array, Structure) else "PRIMITIVE") == expected["form"]
    stored = stored_values(array, "data")
    assert (
        type_name((find(array, "SCALE") if form == "SCALED" else stored).dtype) == expected["type"]
    )
    unmasked = expected.get("unmasked", expected)
    assert (stored == bad_value(stored.dtype)).sum() == unmasked["n_bad"]
    assert_figures(read_array(array, "data"), unmasked)
    centres = [read_array(find(cell, "DATA_ARRAY"), "axis") for cell in cells(find(ndf, "AXIS"))]
    assert [{"first": axis[0], "last": axis[-1]} for axis in centres] == expected.get("axes", [])
    if "badbits" in expected:
        assert find(ndf, "QUALITY", "BADBITS") == expected["badbits"]
        assert find(ndf, "QUALITY", "QUALITY", "DATA").sum() == expected["quality_sum"]


def test_outline_gives_the_encoding_and_the_tree(data):
    lines = list(outline(data / "ndf" / "delta_v4"))
    assert lines[:2] == ["HDS v4, 64-bit records", "DELTA_V4 <NDF>"]
    assert "    VARIANT <_CHAR*5> 'DELTA'" in lines
    assert "      FTS_POS(200) <_REAL>" in lines
