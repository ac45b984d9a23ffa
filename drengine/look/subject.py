"""A result that is being looked at, with its input if that can still be had."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.look.maps import ArrayMap, array_maps, flag_names
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError, DrengineError
from drengine.model.sky import Sky, sky_of
from drengine.model.trace import Trace, Tracer

PIXEL_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#6b6b6b")
GLITCH_COLOUR = "#d7191c"

_MARGIN = 0.15
_FAINT_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class PixelView:
    name: str
    flags: list[str]
    spectrum: NDArray[Any]
    error: NDArray[Any] | None
    """One standard error of the mean."""
    trace: Trace | None
    why_no_trace: str = ""


class Subject:
    """`open_tracer` reads the input, so it is called only once a pixel is asked for."""

    def __init__(self, result: Dataset, open_tracer: Callable[[], Tracer]) -> None:
        wavenumber, spectrum = result["wavenumber"], result["spectrum"]
        if wavenumber.shape != spectrum.shape[:1] or wavenumber.size < 2 or not spectrum.size:
            raise BadDataError(
                f"{result.name} has a spectrum of shape {spectrum.shape} and {wavenumber.size} "
                "wavenumbers, which cannot be drawn"
            )
        self.result, self._open_tracer = result, open_tracer
        self.shape: tuple[int, ...] = spectrum.shape[1:]
        self.unit = result.units.get("spectrum", "")

    @cached_property
    def band(self) -> tuple[float, float]:
        """In cm-1: as stated, or else where the array's light is."""
        wavenumber, record = self.result["wavenumber"], self.result.provenance
        stated: Any = record and record.parameters.get("band")
        if stated and stated[0] < wavenumber[-1] and stated[1] > wavenumber[0]:
            return float(stated[0]), float(stated[1])
        spectra = self.result["spectrum"].reshape(len(wavenumber), -1)
        level = np.abs(spectra.sum(axis=1, dtype=np.float64, where=np.isfinite(spectra)))
        bright = wavenumber[level >= _FAINT_SHARE * level.max()]
        spacing = wavenumber[1] - wavenumber[0]
        return float(bright[0] - spacing), float(bright[-1] + spacing)

    @property
    def shown_range(self) -> tuple[float, float]:
        (low, high), wavenumber = self.band, self.result["wavenumber"]
        margin = _MARGIN * (high - low)
        return max(low - margin, float(wavenumber[0])), min(high + margin, float(wavenumber[-1]))

    @cached_property
    def maps(self) -> list[ArrayMap]:
        return array_maps(self.result, self.band)

    @property
    def brightest_pixel(self) -> int:
        return int(np.nan_to_num(self.maps[0].values, nan=-np.inf).argmax())

    def pixel(self, index: int) -> PixelView:
        """`index` counts through the flattened array."""
        if not 0 <= index < math.prod(self.shape):
            raise BadParameterError(f"there is no pixel {index} in an array of shape {self.shape}")
        place: Any = tuple(map(int, np.unravel_index(index, self.shape or (1,))))[: len(self.shape)]
        variance, quality = (self.result.arrays.get(name) for name in ("variance", "quality"))
        has_flags = quality is not None and quality.shape == self.shape
        tracer, column = self._tracer, (slice(None), *place)
        return PixelView(
            _name(place) + self._where(place),
            flag_names(int(self.result["quality"][place])) if has_flags else [],
            self.result["spectrum"][column],
            None if variance is None else np.sqrt(np.abs(variance[column])),
            *((None, tracer) if isinstance(tracer, str) else (tracer(index), "")),
        )

    @cached_property
    def sky(self) -> Sky | None:
        return sky_of(self.result)

    @property
    def sky_ticks(self) -> list[list[tuple[float, str]]]:
        """For a map: places along x with their RA, and along y with their Dec."""
        if not (sky := self.sky):
            return []
        x, y = ((length - 1) * np.array([0.12, 0.5, 0.88]) for length in sky.shape[::-1])
        ra, dec = sky.degrees_at(x, 0 * x)[0], sky.degrees_at(0 * y, y)[1]
        return [
            [(float(at), _sexagesimal(one, is_ra)) for at, one in zip(places, degrees, strict=True)]
            for places, degrees, is_ra in ((x, ra, True), (y, dec, False))
        ]

    def _where(self, place: tuple[int, ...]) -> str:
        if self.sky:
            ra, dec = self.sky.degrees_at(np.array(place[1]), np.array(place[0]))
        elif all(
            name in self.result and self.result[name].shape == self.shape for name in ("ra", "dec")
        ):
            ra, dec = self.result["ra"][place], self.result["dec"][place]
        else:
            return ""
        is_known = np.isfinite(ra) and np.abs(dec) <= 90
        return f" at {_sexagesimal(ra, True)} {_sexagesimal(dec, False)}" if is_known else ""

    @cached_property
    def _tracer(self) -> Tracer | str:
        try:
            return self._open_tracer()
        except DrengineError as error:
            return f"No interferogram or phase: {error}"


def _sexagesimal(degrees: Any, is_ra: bool) -> str:
    from astropy.coordinates import Angle

    options = (
        {"unit": "hourangle", "precision": 1} if is_ra else {"precision": 0, "alwayssign": True}
    )
    return str(Angle(float(degrees), "deg").to_string(sep=":", pad=True, **options))


def _name(place: tuple[int, ...]) -> str:
    if len(place) == 2:
        return f"y={place[0]} x={place[1]}"
    return f"detector {','.join(map(str, place))}" if place else "the detector"
