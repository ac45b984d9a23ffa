"""Seeded damage to the project's own files: each is read or refused, and in little memory."""

import os
import random
import tracemalloc

import h5py
import numpy as np
import pytest

from drengine.formats import read, write
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, TooLargeError
from tests.formats.examples import assert_refused

ROUNDS = int(os.environ.get("DRENGINE_FUZZ_ROUNDS", "60"))
MOST_BYTES = 32 << 20
ABSURD = [0, 1, -1, 127, 2**15 - 1, 2**24, 2**31 - 1, -(2**31), 2**40, 2**63 - 1]


def refusals(path, damage):
    """How many of the files that `damage` leaves at `path` are refused. Any other error fails."""
    read(path)  # so that compiling is not counted as the file's memory
    intact, generator, count = path.read_bytes(), random.Random(3), 0
    for _ in range(ROUNDS):
        path.write_bytes(intact)
        damage(path, generator)
        tracemalloc.start()
        try:
            read(path)
        except (BadDataError, TooLargeError):
            count += 1
        finally:
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak_bytes < MOST_BYTES
    return count


def damage_records(path, generator):
    """Absurd sizes, pointers copied from elsewhere (which make cycles), and truncation."""
    content = bytearray(path.read_bytes())
    blocks = [i for i in range(0, len(content), 512) if content[i : i + 512].count(0) > 256]
    places = [i for block in blocks for i in range(block, block + 504) if content[i]]
    for _ in range(6):
        target, source = generator.sample(places, 2)
        absurd = generator.choice(ABSURD).to_bytes(8, "little", signed=True)
        patch = generator.choice([absurd[:4], absurd, content[source : source + 8]])
        content[target : target + len(patch)] = patch
    is_cut = generator.random() < 0.1
    path.write_bytes(content[: generator.randrange(len(content))] if is_cut else content)


def damage_delta(path, generator):
    with h5py.File(path, "r+") as file:
        parts = [part for part in file["DATA_ARRAY"].values() if part.dtype.kind in "iu"]
        for part in generator.sample(parts, 2):
            values, top = np.array(part), np.iinfo(part.dtype).max
            choices = [*ABSURD, *range(top - 4, top + 1)]
            values.flat[generator.randrange(values.size)] = np.int64(
                generator.choice(choices)
            ).astype(part.dtype)
            part[()] = values


def damage_text(path, generator):
    content = bytearray(path.read_bytes())
    pieces = [b"", b"\0", b"\xff\xfe", b"1e999", b"9" * 400, b"," * 999, b"(mm)", b"\n\n", b"\n#"]
    pieces += [bytes([mark]) for mark in b'",;\t .-e\r\n#']
    for _ in range(generator.randint(1, 4)):
        start = generator.randrange(generator.choice([40, len(content)]))
        content[start : start + generator.choice([0, 1, 30])] = generator.choice(pieces)
    path.write_bytes(content[: generator.choice([None, generator.randrange(len(content))])])


def damage_cards(path, generator):
    content = bytearray(path.read_bytes())
    cards = [i for i in range(0, len(content), 80) if content[i + 8 : i + 10] == b"= "]
    for start in generator.sample(cards, 2):
        value = generator.choice([*ABSURD, "", "T", "'", "'TABLE'", "1E999", "(1,2)", "0.5"])
        content[start + 10 : start + 80] = f"{value!s:70}".encode()
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("delta_v4.sdf", damage_records),
        ("scaled_v4.sdf", damage_records),
        ("delta_v5.sdf", damage_delta),
    ],
)
def test_a_damaged_ndf(data, tmp_path, name, damage):
    (tmp_path / name).write_bytes((data / "ndf" / name).read_bytes())
    assert refusals(tmp_path / name, damage) > ROUNDS / 4


@pytest.fixture
def scan(data):
    whole = read(data / "legacy" / "continuum.sdf")
    return Dataset({"position": whole["position"][:12], "signal": whole["signal"][:12, 0]})


@pytest.mark.parametrize(("name", "damage"), [("a.csv", damage_text), ("a.fits", damage_cards)])
def test_a_damaged_output(scan, tmp_path, name, damage):
    assert refusals(write(scan, tmp_path / name), damage) > ROUNDS / 4


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_a_damaged_table(scan, tmp_path, delimiter, mark):
    rows = [("OPD (mm)", "signal"), *zip(scan["position"], scan["signal"][:, 0], strict=True)]
    text = "".join(f"{position}{delimiter}{signal}\n" for position, signal in rows)
    (tmp_path / "a.txt").write_text(text.replace(".", mark))
    assert refusals(tmp_path / "a.txt", damage_text) > ROUNDS / 4


@pytest.mark.parametrize("text", ["\n" * 6_000_000, "," * 17_000_000], ids=["long", "wide"])
def test_a_table_of_absurd_size(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert_refused(tmp_path / "a.csv", "line", TooLargeError)
