"""Our files as the real HDS library sees them, and its files as we see them."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from starlink import Ast

from drengine.formats import read, write
from drengine.model.dataset import Dataset
from drengine.model.tree import Structure, StructureArray, Undefined
from tests.formats.examples import (
    BAD_REAL,
    SPACING_PER_CM,
    assert_same_arrays,
    assert_same_dataset,
    ramp,
    spectrum_dataset,
)

TYPES = {
    "_BYTE": "i1",
    "_UBYTE": "u1",
    "_WORD": "i2",
    "_UWORD": "u2",
    "_INTEGER": "i4",
    "_INT64": "i8",
    "_REAL": "f4",
    "_DOUBLE": "f8",
}


def primitive(kind, values):
    values = np.asarray(values)
    return {"type": kind, "dimensions": list(values.shape[::-1]), "values": values.ravel().tolist()}


@pytest.fixture(scope="module")
def ndf(starlink, tmp_path_factory):
    return starlink.dump(write(spectrum_dataset(), tmp_path_factory.mktemp("ndf") / "spectrum"))


def test_data_and_variance_hold_the_bad_value(ndf):
    assert ndf["type"] == "NDF"
    for component, expected in [("DATA_ARRAY", ramp(9, 2, 3)), ("VARIANCE", ramp(9, 2, 3) / 8)]:
        expected[:, 0, 0] = BAD_REAL
        assert ndf[component]["type"] == "ARRAY"
        assert ndf[component]["DATA"] == primitive("_REAL", expected)
        assert ndf[component]["ORIGIN"] == primitive("_INTEGER", [-4, 0, 1])


def test_quality_holds_the_low_bits_of_every_channel(ndf):
    assert ndf["QUALITY"]["BADBITS"] == primitive("_UBYTE", 1)
    assert ndf["QUALITY"]["QUALITY"]["DATA"] == primitive("_UBYTE", [[[1, 0, 0], [0, 0, 4]]] * 9)
    exact = ndf["MORE"]["DRENGINE"]["ARRAYS"]["QUALITY"]
    assert exact == primitive("_UWORD", [[1, 0, 0], [0, 0, 516]])


def test_the_java_extension_replaces_the_inputs(ndf):
    assert ndf["MORE"]["FTS2DR"] == {
        "type": "EXT",
        "dimensions": [],
        "FTS_WN_FACTOR": primitive("_DOUBLE", SPACING_PER_CM),
        "FTS_FPM": primitive("_REAL", ramp(3, 2, 3) / 4),
        "FTS_STD": primitive("_REAL", ramp(2, 3)),
    }
    assert ndf["MORE"]["JCMTSTATE"]["FTS_POS"] == primitive("_REAL", ramp(16))


def test_the_header_is_standard_fits(ndf):
    assert ndf["MORE"]["FITS"]["type"] == "_CHAR*80"
    assert ndf["MORE"]["FITS"]["values"][0].rstrip() == "OBSERVER= 'Zoe Angstrom' / ???"


def test_every_axis_has_centres_and_an_origin(ndf):
    x, y, channel = (cell["DATA_ARRAY"] for cell in ndf["AXIS"]["cells"])
    assert (x["DATA"]["values"], x["ORIGIN"]["values"]) == ([-4.5, -3.5, -2.5], [-4])
    assert (y["DATA"]["values"], y["ORIGIN"]["values"]) == ([-0.5, 0.5], [0])
    assert channel["DATA"] == primitive("_DOUBLE", np.arange(9) * SPACING_PER_CM)


def test_history_has_starlink_dates(ndf):
    assert ndf["HISTORY"]["CURRENT_RECORD"] == primitive("_INTEGER", 2)
    assert ndf["HISTORY"]["CREATED"] == primitive("_CHAR*24", "2024-MAR-05 01:02:03.000")
    last = ndf["HISTORY"]["RECORDS"]["cells"][-1]
    assert last["DATE"] == primitive("_CHAR*24", "2025-DEC-31 23:59:59.999")
    assert last["TEXT"]["values"][0].rstrip() == "input: /données/nuit 1.sdf"


@pytest.mark.parametrize(("pixel_shape", "pixel"), [((), []), ((2,), [0]), ((2, 3), [-4, 0])])
@pytest.mark.parametrize("first_per_cm", [0, 11.22])
def test_ast_finds_wavenumbers_in_the_wcs(tmp_path, pixel_shape, pixel, first_per_cm):
    dataset = spectrum_dataset(pixel_shape)
    dataset.arrays["wavenumber"] += first_per_cm
    with h5py.File(write(dataset, tmp_path / "a")) as file:
        assert file["WCS/DATA"].dtype == "S32"
        dump = "".join(f"\n{element.decode():32}" for element in file["WCS/DATA"])
    frames = Ast.Channel(dump.replace("\n+", "").splitlines()[1:]).read()
    *pixels, wavenumber = frames.tran([[1] * 9] * len(pixel) + [list(range(1, 10))])
    np.testing.assert_allclose(wavenumber, dataset["wavenumber"], rtol=1e-13)
    assert [axis[0] for axis in pixels] == pixel
    assert frames.getframe(Ast.BASE).Domain == "GRID"
    assert frames.get(f"System({len(pixel) + 1})") == "WAVN"


def test_uneven_wavenumbers_get_no_linear_description(tmp_path):
    named = {"spectrum": ramp(3), "wavenumber": np.array([0.0, 1, 3]), "quality": np.array(0, "u2")}
    path = write(Dataset(named), tmp_path / "a")
    with h5py.File(path) as file:
        assert (set(file), set(file["MORE"])) == ({"AXIS", "DATA_ARRAY", "MORE"}, {"DRENGINE"})
    assert_same_arrays(read(path).arrays, named)


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("data", "full_v5"),
        ("public_data", "wcs_axis_var_v4_32"),
        ("public_data", "mixed_endian_v4_32"),
    ],
)
def test_a_copy_keeps_every_component(request, starlink, tmp_path, folder, name):
    path = request.getfixturevalue(folder) / "ndf" / f"{name}.sdf"
    original, copy = starlink.dump(path), starlink.dump(write(read(path), tmp_path / "copy"))
    del copy["MORE"]["DRENGINE"]
    if "HISTORY" in original:
        count = original["HISTORY"]["CURRENT_RECORD"]["values"][0]
        records = original["HISTORY"]["RECORDS"]
        records |= {"dimensions": [count], "cells": records["cells"][:count]}
    assert copy.keys() == original.keys()
    for component in original.keys() - {"DATA_ARRAY", "VARIANCE", "TITLE"}:
        assert copy[component] == original[component], component
    assert_same_dataset(read(tmp_path / "copy"), read(path))


@pytest.mark.parametrize(("name", "length"), [("signal", 10), ("spectrum", 10), ("spectrum", 64)])
def test_coordinates_and_quality_stay_with_their_own_cube(tmp_path, data, name, length):
    changed = replace(read(data / "ndf" / "full_v5"), arrays={name: ramp(length, 5, 4)})
    with h5py.File(write(changed, tmp_path / "a")) as file:
        assert not {"WCS", "AXIS", "QUALITY", "VARIANCE"} & set(file)


def test_new_wavenumbers_replace_a_spectrums_coordinates(tmp_path):
    spectrum = read(write(spectrum_dataset(), tmp_path / "a"))
    shifted = replace(spectrum, arrays={**spectrum.arrays, "wavenumber": np.arange(9.0)})
    assert read(write(shifted, tmp_path / "b"))["wavenumber"].tolist() == list(range(9))


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    grid = tuple(Structure("CELL", {"N": np.array(n, "i4")} if n else {}) for n in range(12))
    components = {kind[1:]: ramp(2, 3, dtype=dtype) for kind, dtype in TYPES.items()} | {
        "FLAGS": np.array([True, False]),
        "WORDS": np.array([b"a", b"bcd"]),
        "NOTHING": Undefined(np.dtype("f4"), (4, 2)),
        "GRID": StructureArray("CELL", (2, 6), grid),
        "a long lower-case name": Structure(""),
    }
    dataset = Dataset({"signal": ramp(2)}, extensions={"ALL": Structure("EXT", components)})
    return write(dataset, tmp_path_factory.mktemp("kinds") / "kinds")


def test_the_library_reads_every_kind_of_object(starlink, every_kind):
    found = starlink.dump(every_kind)["MORE"]["ALL"]
    for kind in TYPES:
        assert found[kind[1:]] == primitive(kind, ramp(2, 3))
    assert found["FLAGS"] == primitive("_LOGICAL", [1, 0])
    assert found["WORDS"] == primitive("_CHAR*3", ["a  ", "bcd"])
    assert found["NOTHING"] == {"type": "_REAL", "dimensions": [2, 4], "values": None}
    assert found["GRID"]["dimensions"] == [6, 2]
    assert [cell["N"]["values"][0] for cell in found["GRID"]["cells"][1:]] == list(range(1, 12))
    assert found["A_LONG_LOWER-CA"]["type"].strip() == ""


@pytest.mark.parametrize("version", [4, 5])
def test_we_read_every_kind_of_object_that_the_library_writes(starlink, every_kind, version):
    copy = starlink.copy(every_kind, every_kind.with_name(f"v{version}.sdf"), version)
    assert copy.read_bytes().startswith(b"SDS" if version == 4 else b"\x89HDF")
    found = read(copy).extensions["ALL"].components
    expected = {kind[1:]: ramp(2, 3, dtype=dtype) for kind, dtype in TYPES.items()}
    expected |= {"FLAGS": np.array([True, False]), "WORDS": np.array([b"a  ", b"bcd"])}
    assert_same_arrays({name: found[name] for name in expected}, expected)
    assert found["NOTHING"] == Undefined(np.dtype("f4"), (4, 2))
    assert found["GRID"].shape == (2, 6)
    assert [cell.components.get("N", 0) for cell in found["GRID"].cells] == list(range(12))


@pytest.mark.parametrize("first", [0, 685])
def test_javas_spacing_is_stated_only_where_it_gives_the_wavenumbers(tmp_path, first):
    spectra = Dataset({"wavenumber": first + np.arange(4.0), "spectrum": ramp(4)})
    path = write(spectra, tmp_path / "a")
    with h5py.File(path) as file:
        assert ("FTS_WN_FACTOR" in file["MORE/FTS2DR"]) == (first == 0)
    assert_same_arrays(read(path).arrays, spectra.arrays)
    assert list(read(path)) == ["wavenumber", "spectrum"]
