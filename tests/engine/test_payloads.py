import gzip
import tracemalloc

import h5py
import numpy as np
import pytest

import drengine
from drengine import formats
from drengine.model.errors import BadRequestError, BusyError, DrengineError, TooLargeError
from drengine.simulate import simulate_observation
from tests.engine.harness import obey, result, running_engine
from tests.frontends.wire import as_payload


@pytest.fixture
def scan(folder):
    return dict(formats.read(folder / "in").arrays)


async def reduce(engine, arrays, action="DATAREDUCTION", request_id=None, **parameters):
    arguments, frames = as_payload(**arrays)
    return await result(engine, action, arguments | parameters, frames=frames, id=request_id)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">f8", "<i4", ">u2"])
async def test_a_payload_gives_what_the_same_arrays_give_in_python(engine, scan, dtype):
    signal = scan["signal"] - scan["signal"].min()
    scan["signal"] = (6e4 * signal / signal.max()).astype(dtype)
    written = formats.read((await reduce(engine, scan))["out"])
    np.testing.assert_array_equal(written["spectrum"], drengine.reduce(scan)["spectrum"])


@pytest.mark.parametrize("encode", [list, lambda cards: np.array(cards, "S80"), np.array])
async def test_a_header_may_be_a_list_or_a_frame(engine, encode):
    observation = simulate_observation(shape=(1, 2)).dataset
    arrays = {"signal": observation["signal"], "position": observation["position"].tolist()}
    await result(engine, "SUBMIT", {"in": "in"})  # So that the payload passes through the spool.
    done = await reduce(engine, arrays | {"header": encode(observation.header)})

    written = formats.read(done["out"])
    assert written.header == observation.header
    np.testing.assert_array_equal(written["spectrum"], drengine.reduce(observation)["spectrum"])


async def test_the_same_id_with_one_other_sample_is_refused(engine, scan):
    first = await reduce(engine, scan, "SUBMIT", "id")
    assert (await reduce(engine, scan, "SUBMIT", "id"))["job"] == first["job"]
    scan["signal"] = scan["signal"].copy()
    scan["signal"][-1, -1, -1] += 1
    with pytest.raises(BadRequestError, match="other arguments or arrays"):
        await reduce(engine, scan, "SUBMIT", "id")


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"dtype": "O"}, "BAD_REQUEST", "dtype of signal must be a plain one"),
        ({"dtype": "f4,f4"}, "BAD_REQUEST", "dtype of signal"),
        ({"dtype": "a4"}, "BAD_REQUEST", "dtype of signal"),
        ({"dtype": "<f8"}, "BAD_REQUEST", "needs 48 bytes for shape (2, 3) in <f8, but"),
        ({"shape": [-2, -3]}, "BAD_REQUEST", "positive integers"),
        ({"shape": [2**40, 2**40]}, "TOO_LARGE", "limit payload_bytes is 2.147 GB"),
        ({"frame": 0}, "BAD_REQUEST", "its arrays name frames [0]"),
        ({"frame": True}, "BAD_REQUEST", "its arrays name"),
        ({}, "BAD_DATA", "no positions"),
    ],
)
async def test_a_misdescribed_array_is_refused(engine, change, status, cause):
    arguments, frames = as_payload(signal=np.ones((2, 3), "<f4"))
    with pytest.raises(DrengineError) as raised:
        await obey(engine, "DATAREDUCTION", {"signal": arguments["signal"] | change}, frames=frames)
    assert raised.value.status == status
    assert cause in str(raised.value)


async def test_queued_payloads_are_bounded(settings, scan, gate):
    async with running_engine(settings(limits={"queued_payload_bytes": "100kB"})) as engine:
        await reduce(engine, scan, "SUBMIT"), await reduce(engine, scan, "SUBMIT")
        with pytest.raises(BusyError, match=r"full with 138\.9 kB of payloads"):
            await reduce(engine, scan, "SUBMIT")
        assert await result(engine, "SUBMIT", {"in": "in"})


def write_bombs(folder):
    """Small files that each hold 16 MB."""
    zeros = np.zeros((4000, 1000), np.float32)
    np.savez_compressed(folder / "one.npz", signal=zeros)
    np.savez_compressed(folder / "many.npz", **{f"a{i}": zeros[:100] for i in range(40)})
    formats.write(drengine.Dataset({"signal": zeros}), folder / "plain.fits")
    (folder / "packed.fits.gz").write_bytes(gzip.compress((folder / "plain.fits").read_bytes(), 1))
    with h5py.File(folder / "deflated.sdf", "w") as file:
        file.create_dataset("DATA_ARRAY", data=zeros, compression="gzip")


@pytest.mark.parametrize(
    "arguments",
    [
        *({"in": name} for name in ("one.npz", "many.npz", "plain.fits", "packed.fits.gz")),
        {"in": "deflated"},
        {"in": "one.npz", "memory_limit": "20MB"},
        {"in": ["in"] * 40},
        {"in": "in", "calibration": "one.npz"},
        {"in": "in", "zero_fill": 1024},
    ],
    ids=lambda arguments: str(arguments)[:50],
)
async def test_a_cube_over_the_limit_is_refused_before_it_is_allocated(settings, folder, arguments):
    write_bombs(folder)
    async with running_engine(settings(limits={"cube_bytes": "2MB"})) as engine:
        assert await result(engine, "DATAREDUCTION", {"in": "in"})
        tracemalloc.start()
        try:
            with pytest.raises(TooLargeError, match=r"limit cube_bytes.* 2 MB"):
                await obey(engine, "DATAREDUCTION", arguments)
            assert tracemalloc.get_traced_memory()[1] < 6e6
        finally:
            tracemalloc.stop()
