"""The NDF layer, on small files made without our writer."""

import ast
import time

import numpy as np
import pytest

import drengine
from drengine.formats import read
from drengine.model.errors import BadDataError
from tests.formats.examples import BAD_REAL, assert_same_arrays, foreign_ndf, ramp

NAN = np.nan
BAD_WORD = -32768


@pytest.fixture
def read_ndf(tmp_path):
    return lambda **components: read(foreign_ndf(tmp_path / "foreign.sdf", **components))


def delta(codes, values, length, repeats=None, **more):
    """A one-dimensional DELTA array. 127 to 123 are the codes."""
    parts = {"DATA": np.array(codes, "i1"), "VALUE": np.array(values, "i2"), "ZAXIS": 1}
    if repeats:
        parts |= {"REPEAT": np.array(repeats), "FIRST_REPEAT": 0}
    return parts | {"VARIANT": "DELTA", "ZDIM": length, "FIRST_DATA": 0, "FIRST_VALUE": 0} | more


@pytest.mark.parametrize(
    ("stored", "bad", "with_nan"),
    [
        ("i1", -128, "f4"),
        ("u1", 255, "f4"),
        (">i2", -32768, "f4"),
        ("u2", 65535, "f4"),
        ("i4", -(2**31), "f8"),
        ("i8", -(2**63), "f8"),
        (">f4", BAD_REAL, "f4"),
        ("f8", np.finfo("f8").min, "f8"),
    ],
)
def test_only_bad_values_change_a_type(read_ndf, stored, bad, with_nan):
    clean = read_ndf(DATA_ARRAY=np.array([1, 100], stored))
    assert_same_arrays(clean.arrays, {"signal": np.array([1, 100], stored.lstrip(">"))})
    holed = read_ndf(DATA_ARRAY=np.array([1, bad], stored))
    assert_same_arrays(holed.arrays, {"signal": np.array([1, NAN], with_nan)})


@pytest.mark.parametrize("other", [NAN, -np.inf])
def test_nan_and_infinity_hide_no_bad_value(read_ndf, other):
    values = np.ones(300_000, "f4")
    values[[-3, -1]] = other, BAD_REAL
    np.testing.assert_equal(read_ndf(DATA_ARRAY=values)["signal"][-3:], [other, 1, NAN])


def test_quality_masks_integers_too(read_ndf):
    quality = {"QUALITY": np.array([0, 2, 4], "u1"), "BADBITS": np.uint8(3)}
    dataset = read_ndf(DATA_ARRAY=np.array([5, 6, 2**24 + 1], "i4"), QUALITY=quality)
    assert_same_arrays(dataset.arrays, {"signal": np.array([5, NAN, 2**24 + 1])})


def test_positions_of_earlier_versions_are_found(read_ndf):
    positions = np.array([1, BAD_REAL], "f4")
    dataset = read_ndf(DATA_ARRAY=ramp(2), MORE={"FRAMEDATA": {"FTS_POS": positions}})
    np.testing.assert_equal(dataset["position"], [1, NAN])
    np.testing.assert_equal(dataset.extensions["FRAMEDATA"].components["FTS_POS"], positions)


@pytest.mark.parametrize(("first_pixel", "wavenumber"), [(1, [0, 0.25, 0.5]), (5, [1, 1.25, 1.5])])
def test_a_java_output_is_a_spectrum(read_ndf, first_pixel, wavenumber):
    fit = {"FTS_WN_FACTOR": 0.25, "FTS_FPM": ramp(4, 2, 1), "FTS_STD": ramp(2, 1)}
    dataset = read_ndf(
        DATA_ARRAY={"DATA": ramp(3, 2, 1), "ORIGIN": [1, 1, first_pixel]},
        MORE={"FTS2DR": fit, "JCMTSTATE": {"FTS_POS": ramp(7)}},
    )
    expected = {
        "spectrum": ramp(3, 2, 1),
        "wavenumber": np.array(wavenumber),
        "phase_coefficients": ramp(4, 2, 1),
        "phase_rms": ramp(2, 1),
    }
    assert_same_arrays(dataset.arrays, expected)


def test_every_delta_code(read_ndf):
    array = delta(
        [127, 3, -128, 126, 125, 124, 123, 122, 125], [10, 7, 8, 9, 1, 2], 15, [2, 2, 2, 2]
    )
    expected = [10, 13, -115, 7, 7, NAN, NAN, 8, NAN, 9, 1, 2, 124, NAN, NAN]
    assert_same_arrays(read_ndf(DATA_ARRAY=array).arrays, {"signal": np.array(expected, "f4")})


@pytest.mark.parametrize(
    ("axis", "expected"), [(1, [[5, 6, 7], [9, 8, 7]]), (2, [[5, 9], [6, 8], [7, 7]])]
)
def test_delta_rows_run_along_any_axis_and_skip_surplus_codes(read_ndf, axis, expected):
    rows = {"FIRST_DATA": [0, 4], "FIRST_VALUE": [0, 1], "ZAXIS": axis}
    array = delta([127, 1, 1, 0, 127, -1, -1], [5, 9], 3, **rows)
    assert_same_arrays(read_ndf(DATA_ARRAY=array).arrays, {"signal": np.array(expected, "i2")})


def test_delta_differences_wrap_around_as_the_librarys_do(read_ndf):
    array = delta([127, 3], [0], 2, VALUE=np.array([2**31 - 2], "i4"))
    assert read_ndf(DATA_ARRAY=array)["signal"].tolist() == [2**31 - 2, -(2**31) + 1]


def test_a_delta_array_can_be_scaled(read_ndf):
    array = delta([127, 2, 127], [4, BAD_WORD], 3, SCALE=0.5, ZERO=100.0)
    assert_same_arrays(read_ndf(DATA_ARRAY=array).arrays, {"signal": np.array([102, 103, NAN])})


@pytest.mark.parametrize(
    "array",
    [
        delta([1, 1], [5], 2),
        delta([127], [5], 2),
        delta([127, 127], [5], 2),
        delta([126], [5], 2),
        delta([126], [5], 2, [3]),
        delta([126, 127, 127], [5, 6, 7], 2, [-1]),
        delta([123], [5], 2, [2]),
        delta([127, 100], [32700], 2),
        delta([127, 1], [BAD_WORD], 2),
        delta([127], [5], 2**40),
        delta([127], [5], -1),
        delta([127], [5], 1, ZAXIS=2),
        delta([127], [5], 1, FIRST_DATA=-1),
        delta([127], [5], 1, FIRST_VALUE=2**62),
        delta([127], [5], 1, FIRST_VALUE=[0, 0]),
    ],
)
def test_nonsense_in_a_delta_array_is_refused(read_ndf, array):
    with pytest.raises(BadDataError, match="DELTA-compressed DATA_ARRAY"):
        read_ndf(DATA_ARRAY=array)


@pytest.mark.parametrize(
    ("components", "cause"),
    [
        ({"DATA_ARRAY": "words"}, "does not hold numbers"),
        ({"DATA_ARRAY": 1.0}, "no dimensions"),
        ({"DATA_ARRAY": {}}, "DATA is missing"),
        ({"DATA_ARRAY": {"DATA": ramp(2), "VARIANT": "SPACED"}}, "storage form 'SPACED'"),
        ({"DATA_ARRAY": {"DATA": ramp(2), "IMAGINARY_DATA": ramp(2)}}, "complex"),
        ({"DATA_ARRAY": {"DATA": ramp(2), "ORIGIN": [1, 1]}}, "ORIGIN for 2"),
        ({"DATA_ARRAY": {"DATA": [1], "VARIANT": "SCALED", "SCALE": 2.0}}, "ZERO is missing"),
        ({"DATA_ARRAY": [2**53 + 1, -(2**63)]}, "too large for any float"),
        ({"VARIANCE": {"DATA": ramp(2), "ORIGIN": [0]}}, "VARIANCE does not have the bounds"),
        ({"QUALITY": {"QUALITY": ramp(1, dtype="u1"), "BADBITS": 1}}, "QUALITY does not have"),
        ({"MORE": {"FTS2DR": {"FTS_WN_FACTOR": 0.0}}}, "cannot be a channel spacing"),
    ],
)
def test_what_would_be_misread_is_refused(read_ndf, components, cause):
    with pytest.raises(BadDataError, match=rf"foreign\.sdf: .*{cause}"):
        read_ndf(**{"DATA_ARRAY": ramp(2)} | components)


def test_a_users_archive_is_read_whatever_its_name(tmp_path):
    signal = np.asfortranarray(ramp(4, 3, dtype=">i2"))
    with (tmp_path / "scan.sdf").open("wb") as file:
        np.savez_compressed(file, signal=signal, position=[0.0, 1, 2, 3])
    expected = {"signal": ramp(4, 3, dtype="i2"), "position": np.arange(4.0)}
    assert_same_arrays(read(tmp_path / "scan").arrays, expected)


@pytest.mark.parametrize(
    "header", [["A = 1", "B = 2"], [b"A = 1", b"B = 2"], "A = 1\nB = 2", f"{'A = 1':80}B = 2"]
)
def test_a_users_header_becomes_cards(tmp_path, header):
    np.savez(tmp_path / "scan.npz", signal=ramp(2), header=header)
    assert read(tmp_path / "scan.npz").header == (f"{'A = 1':80}", f"{'B = 2':80}")


def test_an_archives_headers_are_never_parsed_in_two_threads_at_once(tmp_path, monkeypatch):
    arrays = {f"a{n}": np.asfortranarray(np.arange(6.0).reshape(2, 3) + n) for n in range(8)}
    np.savez(path := tmp_path / "many.npz", **arrays)
    parse, inside, seen = ast.literal_eval, [], []

    def slowly(text):
        inside.append(text)
        time.sleep(0.005)
        seen.append(len(inside))
        inside.pop()
        return parse(text)

    monkeypatch.setattr(ast, "literal_eval", slowly)
    np.testing.assert_equal(dict(drengine.read(path)), arrays)
    assert set(seen) == {1}
