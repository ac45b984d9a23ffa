"""Names, and outputs that appear whole or not at all."""

import errno
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from drengine.formats import disk, input_path, output_path, read, warm_up, write
from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError, NotFoundError, StorageError
from tests.formats.examples import assert_same_dataset, ramp, spectrum_dataset


@pytest.mark.parametrize("complete", [input_path, output_path])
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("a", "a.sdf"),
        ("a.v2", "a.v2.sdf"),
        ("a.sdf", "a.sdf"),
        ("b.npz/a.NPZ", "b.npz/a.NPZ"),
        ("a.Fit.GZ", "a.Fit.GZ"),
        ("a.gz", "a.gz.sdf"),
    ],
)
def test_no_known_extension_means_sdf(tmp_path, complete, given, meant):
    assert complete(tmp_path / given) == complete(tmp_path / meant) == tmp_path / meant


def test_an_input_of_exactly_that_name_is_second_choice(tmp_path):
    bare = tmp_path / "scan.raw"
    bare.touch()
    assert (input_path(bare), output_path(bare)) == (bare, tmp_path / "scan.raw.sdf")
    output_path(bare).touch()
    assert input_path(bare) == tmp_path / "scan.raw.sdf"


@pytest.mark.parametrize("name", ["", "a\0b", "\ud800", "results/", ".", "a/.."])
def test_an_output_needs_a_file_name(name):
    with pytest.raises(BadParameterError, match=r"name of a file|names a folder"):
        output_path(name)


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_the_input_is_never_overwritten(tmp_path, link):
    source = write(spectrum_dataset(), tmp_path / "in")
    content, target = source.read_bytes(), tmp_path / ("link.sdf" if link else "in")
    if link:
        link(target, source)
    with pytest.raises(BadParameterError, match="overwrite the input"):
        write(read(source), target)
    assert source.read_bytes() == content


def test_an_output_replaces_an_earlier_one_with_normal_permissions(tmp_path):
    target = tmp_path / ("n" * 251 + ".sdf")
    target.write_text("earlier")
    previous = os.umask(0o027)
    try:
        write(spectrum_dataset(), target)
    finally:
        os.umask(previous)
    assert list(tmp_path.iterdir()) == [target]
    assert target.stat().st_mode & 0o777 == 0o640
    assert "spectrum" in read(target)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(NotFoundError, match=r"there is no folder .*absent$"):
        write(spectrum_dataset(), tmp_path / "absent" / "a")


def test_a_folder_is_not_replaced(tmp_path):
    (tmp_path / "a.sdf").mkdir()
    with pytest.raises(StorageError, match="a folder"):
        write(spectrum_dataset(), tmp_path / "a")


@contextmanager
def file_size_limit(size_bytes):
    """Makes writes fail part of the way through, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["a.sdf", "a.npz", "a.fits", "a.csv"])
@pytest.mark.parametrize("room_bytes", [0, 3000, 300_000])
def test_running_out_of_room_leaves_the_earlier_output(tmp_path, name, room_bytes):
    target = tmp_path / name
    target.write_text("earlier")
    with pytest.raises(StorageError, match=f"{name}: File too large"), file_size_limit(room_bytes):
        write(Dataset({"signal": ramp(500, 500)}), target)
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "earlier")]


@pytest.mark.parametrize(
    ("owner", "call", "code"), [(disk, "_EagerFile", errno.EROFS), (os, "fsync", errno.ENOSPC)]
)
def test_a_refusal_by_the_system_is_named(tmp_path, monkeypatch, owner, call, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    with pytest.raises(StorageError, match=os.strerror(code)), monkeypatch.context() as patch:
        patch.setattr(owner, call, refuse)
        write(spectrum_dataset(), tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_threads_can_share_one_output(tmp_path):
    dataset = spectrum_dataset()
    with ThreadPoolExecutor(4) as pool:
        for copy in pool.map(lambda _: read(write(dataset, tmp_path / "a")), range(12)):
            assert_same_dataset(copy, dataset)


def test_importing_loads_nothing_heavy():
    heavy = {"astropy", "numba", "starlink.Ast"}
    script = f"import sys, drengine.formats; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_warming_up_leaves_nothing_to_compile(data):
    from drengine.formats.ndf.delta import _decode_columns

    warm_up()
    compiled = list(_decode_columns.signatures)
    read(data / "ndf" / "delta_v4")
    assert _decode_columns.signatures == compiled
