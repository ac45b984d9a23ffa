"""The instrument's tables, checked against its detectors. Every one is optional."""

import zlib

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.units import converted
from drengine.recipes.calibration_files import numbers
from drengine.steps.timelines.mending import checked_time_constants_s

LAGS = ("time_constant", "bessel_cutoff", "rc_cutoff")

OF_THE_TIMELINES = (
    *("opd_factor", "zpd", *LAGS, "k1", "k2", "k3", "v0"),
    *("v_min", "v_max", "clip_low", "clip_high"),
)
_PER_DETECTOR = (
    *(*OF_THE_TIMELINES, "band_low", "band_high", "emissivity_correction"),
    *("east_offset", "north_offset", "vignetted"),
)
OF_A_POINT_SOURCE = ("point_conversion", "low_resolution_correction")
_CURVES = (
    *("instrument_rsrf", "telescope_rsrf", "emissivity", "feedhorn_efficiency"),
    *(*OF_A_POINT_SOURCE, "beam_width"),
)
_TOGETHER = (
    ("k1", "k2", "k3", "v0"),
    ("clip_low", "clip_high"),
    ("v_min", "v_max"),
    ("band_low", "band_high"),
    ("east_offset", "north_offset"),
)


class Tables:
    def __init__(self, file: Dataset | None, detectors: int) -> None:
        self._file, self._detectors = file or Dataset({}), detectors
        self._values = {name: self._per_detector(name) for name in _PER_DETECTOR if name in self}
        self._curves = {name: self._curve(name) for name in _CURVES if name in self}
        if file and not (self._values or self._curves):
            raise BadDataError(
                f"the calibration {file.name} has none of the arrays that spire uses"
            )
        for names in _TOGETHER:
            if 0 < len(absent := [name for name in names if name not in self]) < len(names):
                raise BadDataError(
                    f"the calibration has no '{absent[0]}'; {', '.join(names)} go together"
                )
        checked_time_constants_s(self.values("time_constant", 0))
        if (self.values("v_min", -np.inf) >= self.values("v_max", np.inf)).any():
            raise BadDataError("v_min must be below v_max")
        if (self.values("opd_factor", 1) <= 0).any():
            raise BadDataError("opd_factor must be positive")

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def values(self, name: str, default: float = np.nan) -> Floats:
        return self._values.get(name, np.full(self._detectors, default))

    def of_detector(self, detector: int, *names: str) -> tuple[float, ...]:
        """Zero for a table that is absent."""
        return tuple(float(self.values(name, 0)[detector]) for name in names)

    def has_values(self, *names: str) -> NDArray[np.bool_]:
        """Whether a detector has a value in each of these tables that there is."""
        tables = [self._values[name] for name in names if name in self._values]
        tables += [np.fmax.reduce(self._curves[name]) for name in names if name in self._curves]
        return np.all(np.isfinite([np.zeros(self._detectors), *tables]), axis=0)

    @property
    def timelines_digest(self) -> str:
        """Of the tables that go into Level 1. Empty if there are none."""
        used = [name for name in OF_THE_TIMELINES if name in self]
        stored = b"".join(
            name.encode() + self._values[name].astype("<f4").tobytes() for name in used
        )
        return f"{zlib.crc32(stored):08x}" if used else ""

    @property
    def is_complete(self) -> NDArray[np.bool_]:
        """For an extended source."""
        return self.has_values(*{*self._values, *self._curves} - {*OF_A_POINT_SOURCE, "vignetted"})

    def curve(self, name: str, detector: int, frequency_ghz: Floats) -> Floats:
        known_ghz, values = numbers(self._file, "frequency"), self._curves[name][:, detector]
        known_ghz, values = known_ghz[np.isfinite(values)], values[np.isfinite(values)]
        slack_ghz = 1e-3 * frequency_ghz[-1]  # More than any velocity shifts the band by.
        if (
            frequency_ghz[0] < known_ghz[0] - slack_ghz
            or frequency_ghz[-1] > known_ghz[-1] + slack_ghz
        ):
            raise BadDataError(
                f"'{name}' covers {known_ghz[0]:g} to {known_ghz[-1]:g} GHz for detector "
                f"{detector}, whose band is {frequency_ghz[0]:g} to {frequency_ghz[-1]:g}; "
                "check band_low and band_high"
            )
        return scipy.interpolate.PchipInterpolator(known_ghz, values)(
            frequency_ghz.clip(*known_ghz[[0, -1]])
        )

    def _per_detector(self, name: str) -> Floats:
        is_mask = self._file[name].dtype.kind == "b"
        values = np.ravel(1.0 * self._file[name] if is_mask else numbers(self._file, name))
        if name == "zpd":
            values = converted(values, self._file.units.get(name) or "cm", "cm", "zpd")
        if len(values) not in (1, self._detectors):
            raise BadDataError(
                f"'{name}' in the calibration {self._file.name} has {len(values)} values, "
                f"but there are {self._detectors} detectors"
            )
        return np.broadcast_to(values, self._detectors)

    def _curve(self, name: str) -> Floats:
        frequency_ghz, values = numbers(self._file, "frequency"), numbers(self._file, name)
        if (
            frequency_ghz.ndim != 1
            or len(frequency_ghz) < 2
            or not (np.diff(frequency_ghz) > 0).all()
        ):
            raise BadDataError("'frequency' in the calibration must be a rising list, in GHz")
        if values.shape not in (frequency_ghz.shape, (len(frequency_ghz), self._detectors)):
            raise BadDataError(
                f"'{name}' in the calibration {self._file.name} has shape {values.shape}, which "
                f"does not fit {len(frequency_ghz)} frequencies and {self._detectors} detectors"
            )
        return np.broadcast_to(values.reshape(len(values), -1), (len(values), self._detectors))
