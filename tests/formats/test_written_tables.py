"""What other programs, and we, make of the tables that we write."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from drengine.formats import read, write
from drengine.formats.table import layout
from tests.formats.examples import assert_refused, assert_same_dataset, spectrum_dataset

KEPT = ("wavenumber", "spectrum", "variance")


def as_a_table_keeps_it(dataset):
    arrays, units = ({name: held[name] for name in KEPT} for held in (dataset, dataset.units))
    return replace(dataset, arrays=arrays, units=units)


@pytest.mark.parametrize(("extension", "delimiter"), [("csv", ","), ("tsv", "\t"), ("txt", " ")])
@pytest.mark.parametrize("pixel_shape", [(), (3,), (2, 3)])
def test_numpy_and_we_read_a_spectrum_back(tmp_path, extension, delimiter, pixel_shape):
    dataset = spectrum_dataset(pixel_shape)
    path = write(dataset, tmp_path / f"nuit d'été 1.{extension}")
    expected = np.hstack([dataset[name].reshape(9, -1) for name in KEPT])
    for load in (np.loadtxt, np.genfromtxt):
        np.testing.assert_array_equal(load(path, delimiter=delimiter, encoding="utf-8"), expected)
    assert_same_dataset(read(path), as_a_table_keeps_it(dataset))


def test_the_comments_describe_the_table(tmp_path):
    text = write(spectrum_dataset((2,)), tmp_path / "a.csv").read_text()
    assert "\n# header: OBSERVER: 'Zoë Ångström' / 観測者\n" in text
    assert "\n# spectrum: 9 x 2 in µW\n" in text
    assert (
        "\n# wavenumber,spectrum_0,spectrum_1,variance_0,variance_1\n0.0,nan,2,nan,0.25\n" in text
    )


def test_a_table_of_format_version_1_still_opens():
    sample = Path(__file__).parent / "samples" / "version_1.csv"
    assert_same_dataset(read(sample), as_a_table_keeps_it(spectrum_dataset()))


def test_a_newer_format_version_is_refused(tmp_path):
    (manifest,) = layout.TableManifest(format_version=2).comments()
    (tmp_path / "a.csv").write_text(f"# {manifest}\n1,2\n")
    assert_refused(tmp_path / "a.csv", "format version 2")


def test_a_table_survives_a_spreadsheet(tmp_path):
    path = write(spectrum_dataset(), tmp_path / "a.csv")
    rows = [line.split(",") for line in path.read_text().replace(".", "\0").splitlines()]
    padded = (";".join(row + [""] * (13 - len(row))) for row in rows)
    path.write_text("".join(f"{line}\r\n" for line in padded).replace("\0", ","), "utf-8-sig")
    assert_same_dataset(read(path), as_a_table_keeps_it(spectrum_dataset()))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:-3],
        lambda text: text[: text.rindex("\n", 0, -1) + 1],
        lambda text: text.replace("spectrum_0,spectrum_1", "spectrum_1,spectrum_0"),
    ],
)
def test_a_changed_table_is_read_only_without_its_manifest(tmp_path, change):
    path = write(spectrum_dataset((2,)), tmp_path / "a.csv")
    path.write_text(change(path.read_text()))
    assert_refused(path, "truncated")
    path.write_text(re.sub("# drengine:.*\n", "", path.read_text()))
    assert read(path)["spectrum"][:3, 1].tolist() == [2, 4, 6]


@pytest.mark.parametrize("extension", ["csv", "txt"])
@given(text=st.text("=+-@,;| \t\r\n\"'\u2028\x85A1(", max_size=12))
@example(text='x",=1+1\n=2+2\r@A1\t+A1; -A1,-1 *A1')
def test_header_text_never_starts_a_formula(tmp_path_factory, extension, text):
    dataset = spectrum_dataset(())
    record = replace(dataset.history[0], command=text, text=(text,))
    header = (text, f"OBJECT  = {text}")
    dataset = replace(
        dataset, header=header, title=text, units={"spectrum": text}, history=(record,)
    )
    lines = (
        write(dataset, tmp_path_factory.getbasetemp() / f"a.{extension}").read_text().splitlines()
    )
    assert all(line.startswith("# ") for line in lines[:-9])
    for guess in ",;\t| ":
        for row in csv.reader(lines[:-9], delimiter=guess):
            for cell in map(str.strip, row):
                assert not cell.startswith(tuple("=+-@")) or re.fullmatch(r"[-+]1+", cell)
