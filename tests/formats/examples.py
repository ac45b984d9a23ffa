"""Datasets and files that several tests share."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from drengine.formats import read
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.provenance import HistoryRecord, Provenance, StepRecord
from drengine.model.quality import Quality
from drengine.model.tree import Structure

SPACING_PER_CM = 0.1 / 3
BAD_REAL = np.finfo("f4").min
HEADER = tuple(
    card.ljust(80) for card in ["OBSERVER= 'Zoë Ångström' / 観測者", "", "SCANVEL =  4.2 / mm/s"]
)


def ramp(*shape, dtype="f4"):
    return np.arange(1, np.prod(shape, dtype=int) + 1).reshape(shape).astype(dtype)


def spectrum_dataset(pixel_shape=(2, 3)):
    """A recipe's output. With more than one pixel, the first is dead and the last has bit 9 set."""
    spectrum, quality = ramp(9, *pixel_shape), np.zeros(pixel_shape, "u2")
    if pixel_shape:
        quality.flat[0], quality.flat[-1] = Quality.DEAD, 512 + Quality.DEGLITCHED
        spectrum[:, quality == Quality.DEAD] = np.nan
    state = {"FTS_POS": ramp(16), "TCS_AIRMASS": ramp(16, dtype="f8")}
    return Dataset(
        {
            "wavenumber": np.arange(9) * SPACING_PER_CM,
            "spectrum": spectrum,
            "variance": spectrum / 8,
            "quality": quality,
            "phase_coefficients": ramp(3, *pixel_shape, dtype="f8") / 4,
            "phase_rms": ramp(*pixel_shape),
            "zpd": ramp(*pixel_shape, dtype="f8"),
            "the spectrum of each scan": ramp(2, 9, *pixel_shape),
        },
        header=HEADER,
        units={"wavenumber": "cm-1", "spectrum": "µW", "variance": "µW**2", "zpd": "cm"},
        title="Orion — south",
        label="Spectrum",
        origin=(1, 0, -4)[: 1 + len(pixel_shape)],
        extensions={
            "JCMTSTATE": Structure("RTS_ARR", state),
            "FTS2DR": Structure("EXT", {"STALE": np.array(1.0)}),
        },
        history=(
            HistoryRecord(datetime(2024, 3, 5, 1, 2, 3, tzinfo=UTC), "SC2CONCAT", ("joined",)),
            HistoryRecord(
                datetime(2025, 12, 31, 23, 59, 59, 999999, tzinfo=UTC),
                "drengine 0.1.0",
                ("input: /données/nuit 1.sdf ", "", "long " * 100),
            ),
        ),
        provenance=Provenance(
            "/données/nuit 1.sdf",
            {"band": [11.2, 12.4], "ss_length": None, "absolute": False, "weight_limit": 1 / 3},
            {"ds": 4, "ss": 8},
            (StepRecord("deglitch", True, "1 glitch"), StepRecord("apodize", False)),
            "0.1.0",
        ),
    )


def assert_same_arrays(actual, expected):
    assert list(actual) == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(actual[name], values, err_msg=name, strict=True)
        assert actual[name].flags.c_contiguous


def assert_same_dataset(actual, expected):
    assert_same_arrays(actual.arrays, expected.arrays)
    for field in ("header", "units", "title", "label", "origin", "history", "provenance"):
        assert getattr(actual, field) == getattr(expected, field), field


def assert_refused(path, cause, error=BadDataError):
    with pytest.raises(error, match=rf"cannot read .*{path.name}: .*{cause}"):
        read(path)


def foreign_ndf(path, **components):
    """An NDF made with h5py alone. Dicts are structures."""

    def fill(group, members):
        group.attrs["CLASS"] = np.bytes_("EXT")
        for name, member in members.items():
            if isinstance(member, dict):
                fill(group.create_group(name), member)
            else:
                group[name] = np.bytes_(member) if isinstance(member, str) else member

    with h5py.File(path, "w") as file:
        fill(file, components)
        file.attrs["CLASS"] = np.bytes_("NDF")
    return path
