"""What is written comes back, now and in later releases."""

import json
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from drengine.formats import read, write
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.provenance import HistoryRecord, Provenance
from tests.formats.examples import (
    SPACING_PER_CM,
    assert_same_arrays,
    assert_same_dataset,
    ramp,
    spectrum_dataset,
)

each_format = pytest.mark.parametrize("extension", ["sdf", "npz", "fits"])
SPECTRAL_AXIS = "AXIS/ARRAY_OF_STRUCTURES_CELL(3)"


@each_format
@pytest.mark.parametrize("pixel_shape", [(), (3,), (2, 3)])
def test_a_spectrum_comes_back_and_is_left_alone(tmp_path, extension, pixel_shape):
    dataset = spectrum_dataset(pixel_shape)
    path = write(dataset, tmp_path / f"nuit d'été 1.{extension}")
    assert_same_dataset(read(path), dataset)
    assert_same_dataset(read(write(read(path), tmp_path / "copy")), dataset)
    assert_same_dataset(dataset, spectrum_dataset(pixel_shape))


@each_format
def test_files_of_format_version_1_still_open(extension):
    sample = Path(__file__).parent / "samples" / f"version_1.{extension}"
    assert_same_dataset(read(sample), spectrum_dataset())


@each_format
def test_a_newer_format_version_is_refused(tmp_path, extension):
    path = write(spectrum_dataset(), tmp_path / f"future.{extension}")
    manifest = json.dumps({"format_version": 2, "history": "of some new kind"})
    if extension == "npz":
        np.savez(path, signal=ramp(2), drengine=manifest)
    elif extension == "fits":
        fits.update(
            path,
            np.frombuffer(manifest.encode(), "u1"),
            fits.getheader(path, "DRENGINE"),
            "DRENGINE",
        )
    else:
        with h5py.File(path, "r+") as file:
            replace_member(file, "MORE/DRENGINE/MANIFEST", np.bytes_(manifest))
    with pytest.raises(BadDataError, match=r"format version 2.*use a newer release"):
        read(path)


@each_format
@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "u8", "f2", "f4", "f8"])
def test_every_real_type_keeps_its_extremes(tmp_path, extension, dtype):
    """A saturated 65535 is a number, though it is the bad value of its type in HDS."""
    if dtype[0] == "f":
        extremes = [np.finfo(dtype).max, np.nan, -np.inf, np.inf]
    elif dtype == "?":
        extremes = [False, True]
    else:
        extremes = [np.iinfo(dtype).min, min(np.iinfo(dtype).max, 2**63 - 1)]
    named = dict.fromkeys(["signal", "position", "variance", "other"], np.array(extremes, dtype))
    assert_same_arrays(read(write(Dataset(named), tmp_path / f"a.{extension}")).arrays, named)


@each_format
def test_awkward_arrays_come_back(tmp_path, extension):
    named = {
        "hot": ramp(6, 4).T[::-1],
        "HOT": ramp(2, dtype="i8"),
        "array_2": np.array(1.5),
        "file": np.empty((0, 3), "u4"),
        "eight axes": ramp(1, 2, 1, 2, 1, 2, 1, 2),
        "gain/phase": np.array([[1 + 2j, np.nan]], "c8"),
        "détecteurs": np.array(["α1", "", "b 2"]),  # noqa: RUF001
        "variance": ramp(5),
        "position": np.array(3, "i2"),
    }
    assert_same_arrays(read(write(Dataset(named), tmp_path / f"a.{extension}")).arrays, named)


def test_big_endian_arrays_keep_their_values(tmp_path):
    dataset = Dataset({"signal": np.array([1, np.nan], ">f4"), "other": ramp(2, dtype=">u2")})
    expected = {"signal": np.array([1, np.nan], "f4"), "other": ramp(2, dtype="u2")}
    assert_same_arrays(read(write(dataset, tmp_path / "a")).arrays, expected)


texts = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), max_size=100)


@pytest.mark.parametrize("extension", ["sdf", "npz", "fits", "csv", "tsv", "txt"])
@given(
    signal=arrays.arrays(st.sampled_from(["u1", "i2", "u4"]), arrays.array_shapes(max_dims=4)),
    text=texts,
    lines=st.lists(texts, max_size=3).map(tuple),
    date=st.datetimes(datetime(1900, 1, 1)),
)
def test_any_text_comes_back(tmp_path_factory, extension, signal, text, lines, date):
    dataset = Dataset(
        {"signal": signal},
        header=lines,
        units={"signal": text},
        title=text,
        origin=(0,) * signal.ndim,
        history=(HistoryRecord(date, text, lines),),
        provenance=Provenance(text + "\udce9", {text: list(lines)}, {}, ()),
    )
    path = tmp_path_factory.getbasetemp() / f"text.{extension}"
    assert_same_dataset(read(write(dataset, path)), dataset)


@st.composite
def recordings_and_spectra(draw):
    """The arrays that every format keeps, with any values."""
    shape = draw(arrays.array_shapes(max_dims=4, max_side=3))
    cube = draw(arrays.arrays(st.sampled_from(["f4", "f8", "i2", "u4"]), shape))
    if len(shape) == 4 or draw(st.booleans()):
        return {"position": draw(arrays.arrays("f8", shape[len(shape) == 4])), "signal": cube}
    wavenumber = draw(st.floats(0, 4000)) + draw(st.floats(1e-3, 10)) * np.arange(shape[0])
    return {
        "wavenumber": wavenumber,
        "spectrum": cube,
        "variance": draw(arrays.arrays("f8", shape)),
    }


@pytest.mark.parametrize(
    "extension", ["sdf", "sdf.gz", "npz", "npz.gz", "fts", "fits.gz", "csv.gz", "tsv", "dat"]
)
@settings(max_examples=15)
@given(named=recordings_and_spectra())
def test_any_values_come_back(tmp_path_factory, extension, named):
    if extension.startswith("sdf"):  # an NDF cannot tell the lowest float from a missing one
        assume(
            not any(
                (v == np.finfo(v.dtype).min).any() for v in named.values() if v.dtype.kind == "f"
            )
        )
    path = tmp_path_factory.getbasetemp() / f"観測 d'été.{extension}"
    assert_same_arrays(read(write(Dataset(named), path)).arrays, named)


@pytest.mark.parametrize(
    ("name", "named", "cause"),
    [
        ("a.sdf", {}, "needs an array of real numbers"),
        ("a.sdf", {"signal": np.array([2**64 - 1], "u8")}, "no type that can hold 'signal'"),
        ("a.sdf", {"signal": ramp(2), "when": ramp(2, dtype="M8[s]")}, "hold 'when'"),
        ("a.fits", {"when": ramp(2, dtype="M8[s]")}, "hold 'when'"),
        ("a.csv", {"hot": ramp(2)}, "needs a 'signal' or a 'spectrum'"),
        ("a.csv", {"signal": ramp(2), "position": ramp(3)}, "'position' has shape"),
        ("a.csv", {"signal": np.array([2**53 + 1])}, "cannot hold 'signal'"),
        ("a.npz", {"signal": np.array([None])}, "only a pickle"),
        ("a.npz", {"header": ramp(2)}, "cannot be called 'header'"),
    ],
)
def test_what_cannot_be_kept_is_refused(tmp_path, name, named, cause):
    with pytest.raises(BadDataError, match=cause):
        write(Dataset(named), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_archive_holds_plain_arrays(tmp_path):
    dataset = spectrum_dataset()
    with np.load(write(dataset, tmp_path / "a.npz")) as archive:
        assert_same_arrays({name: archive[name] for name in dataset.arrays}, dataset.arrays)
        assert tuple(archive["header"]) == dataset.header


def test_the_datasets_own_fields_overrule_its_extensions(tmp_path, data):
    original = read(data / "ndf" / "scaled_v4")
    stripped = replace(original, arrays={"signal": original["signal"]}, header=())
    assert_same_dataset(read(write(stripped, tmp_path / "a")), stripped)


def replace_member(file, name, values):
    del file[name]
    file[name] = values


def test_edits_by_other_programs_overrule_the_manifest(tmp_path):
    path = write(spectrum_dataset(), tmp_path / "a")
    with h5py.File(path, "r+") as file:
        replace_member(file, "UNITS", np.bytes_("Jy"))
        replace_member(file, "MORE/FITS", np.array(["NEW     = 1"], "S80"))
        file["HISTORY/CURRENT_RECORD"][()] = 1
    dataset = read(path)
    assert dataset.units == {"wavenumber": "cm-1", "spectrum": "Jy", "zpd": "cm"}
    assert dataset.header == (f"{'NEW     = 1':80}",)
    assert [record.command for record in dataset.history] == ["SC2CONCAT"]


def test_scaling_by_another_program_is_not_cast_away(tmp_path):
    path = write(Dataset({"signal": ramp(2, dtype="u4")}), tmp_path / "a")
    with h5py.File(path, "r+") as file:
        replace_member(file, "DATA_ARRAY/DATA", [0.5, 1])
    assert read(path)["signal"].tolist() == [0.5, 1]


def test_a_section_cut_by_another_program_has_its_own_wavenumbers(tmp_path):
    original = spectrum_dataset()
    path = write(original, tmp_path / "a")
    with h5py.File(path, "r+") as file:
        for array in ("DATA_ARRAY", "VARIANCE", "QUALITY/QUALITY", f"{SPECTRAL_AXIS}/DATA_ARRAY"):
            replace_member(file, f"{array}/DATA", file[f"{array}/DATA"][4:7])
            file[f"{array}/ORIGIN"][-1] = 5
    section = read(path)
    np.testing.assert_array_equal(section["wavenumber"], np.arange(4, 7) * SPACING_PER_CM)
    np.testing.assert_array_equal(section["spectrum"], original["spectrum"][4:7])
    assert "the spectrum of each scan" not in section
