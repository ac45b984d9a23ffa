"""gzip around any format."""

import gzip

import numpy as np
import pytest

from drengine.formats import outline, read, write
from drengine.model.errors import TooLargeError
from tests.formats.examples import assert_refused, assert_same_arrays, spectrum_dataset


@pytest.mark.parametrize("extension", ["fits", "csv"])
def test_an_output_unpacks_to_the_plain_file(tmp_path, extension):
    plain, packed = (write(spectrum_dataset(), tmp_path / f"a.{extension}{z}") for z in ("", ".gz"))
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    assert next(outline(packed)) == f"{next(outline(plain))}, gzipped"


@pytest.mark.parametrize("name", ["delta_v4.sdf", "full_v5.sdf"])
def test_gzip_is_told_from_the_content(data, tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress((data / "ndf" / name).read_bytes()))
    assert_same_arrays(read(tmp_path / name).arrays, read(data / "ndf" / name).arrays)


def test_a_bomb_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(1 << 22)) * 50)
    assert_refused(tmp_path / "a.gz", "unpacks to more than 64 MiB", TooLargeError)


def test_a_changed_value_fails_the_checksum(tmp_path):
    packed = gzip.compress(b"0.1,2\n0.2,3\n", compresslevel=0)
    (tmp_path / "a.gz").write_bytes(packed)
    np.testing.assert_array_equal(read(tmp_path / "a.gz")["signal"], [2, 3])
    (tmp_path / "a.gz").write_bytes(packed.replace(b"0.2,3", b"0.2,4"))
    assert_refused(tmp_path / "a.gz", "damaged")
