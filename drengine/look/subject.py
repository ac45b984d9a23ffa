"""A result that is being looked at, with its input if that can still be had."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.look import detectors
from drengine.look.curves import with_phases_within
from drengine.look.maps import ArrayMap, array_maps, band_power, flag_names
from drengine.look.style import typeset
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError, DrengineError
from drengine.model.sky import Sky, sky_of
from drengine.model.spectra import detector_names
from drengine.model.trace import Trace, Tracer
from drengine.model.units import in_standard_units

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

    @property
    def label(self) -> str:
        return self.name + (f" ({', '.join(self.flags)})" if self.flags else "")

    @property
    def has_samples(self) -> bool:
        return self.trace is not None and bool(np.isfinite(self.trace.samples).any())


class Subject:
    """`open_tracer` reads the input, so it is called only once a pixel is asked for."""

    def __init__(self, result: Dataset, open_tracer: Callable[[], Tracer]) -> None:
        wavenumber, spectrum = result["wavenumber"], result["spectrum"]
        if wavenumber.shape != spectrum.shape[:1] or wavenumber.size < 2 or not spectrum.size:
            raise BadDataError(
                f"{result.name} has a spectrum of shape {spectrum.shape} and {wavenumber.size} "
                "wavenumbers, which cannot be drawn"
            )
        self.result, self._open_tracer = _by_wavenumber(result), open_tracer
        self.shape: tuple[int, ...] = spectrum.shape[1:]
        self.has_array = math.prod(self.shape) > 1
        self.unit = typeset(result.units.get("spectrum", ""))
        self.detector_names = detector_names(result)

    @cached_property
    def band(self) -> tuple[float, float]:
        """In cm-1: as stated, or else where the array's light is. All of another's spectrum."""
        wavenumber, record = self.result["wavenumber"], self.result.provenance
        if record is None:
            return float(wavenumber[0]), float(wavenumber[-1])
        stated: Any = record.parameters.get("band")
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
        return array_maps(self.result, self._power, self._bands, bool(self.sky or self.places))

    @cached_property
    def places(self) -> detectors.Places | None:
        is_list = detectors.is_list(self.result)
        return detectors.places_of(self.result, self._bands) if is_list else None

    @property
    def axis_names(self) -> tuple[str, ...]:
        """Of a map's rows and columns, unless those are only a list that has been wrapped."""
        if len(self.shape) != 2:
            return ()
        return ("pointing", "detector") if detectors.is_list(self.result) else ("y", "x")

    @property
    def facts(self) -> list[str]:
        """The recipe, and what maps of one value would show."""
        record = self.result.provenance
        facts = [f"recipe {record.parameters.get('recipe', 'fts2')}"] if record else []
        for shown in (one for one in self.maps if one.is_uniform):
            if shown.name == "quality" and not self.has_array:
                facts.append(", ".join(flag_names(int(self.result["quality"].item()))) or "no flag")
            elif shown.classes:
                facts.append(f"{shown.title}: {shown.classes[0][0]} throughout")
            elif shown.name != "power" and np.isfinite(value := shown.values.flat[0]):
                facts.append(f"{shown.title} {value:.3g} {shown.unit}".strip())
        return facts

    @property
    def brightest_pixel(self) -> int:
        return int(np.nan_to_num(self._power, nan=-np.inf).argmax())

    @property
    def first_pixels(self) -> list[int]:
        """The brightest, and from each other band the one that is nearest to it on the sky."""
        brightest, places = self.brightest_pixel, self.places
        merit = self._power.ravel()
        if places:
            east, north = places.east, places.north
            merit = -np.hypot(east - east[brightest], north - north[brightest])
        others = (band.members for band in self._bands if not band.members[brightest])
        best = (
            np.flatnonzero(one)[np.nan_to_num(merit[one], nan=-np.inf).argmax()] for one in others
        )
        return [brightest, *map(int, best)]

    def range_of(self, pixels: Sequence[int]) -> tuple[float, float]:
        """`shown_range`, less the ends at which these pixels have no values."""
        (low, high), wavenumber = self.shown_range, self.result["wavenumber"]
        columns: list[Any] = [(slice(None), *self._place(one)) for one in pixels]
        filled = wavenumber[
            np.isfinite([self.result["spectrum"][one] for one in columns]).any(axis=0)
        ]
        if len(filled) and max(low, filled[0]) < min(high, filled[-1]):
            return max(low, float(filled[0])), min(high, float(filled[-1]))
        return low, high

    def pixel(self, index: int) -> PixelView:
        """`index` counts through the flattened array."""
        place: Any = self._place(index)
        variance, quality = (self.result.arrays.get(name) for name in ("variance", "quality"))
        has_flags = quality is not None and quality.shape == self.shape
        tracer, column = self._tracer, (slice(None), *place)
        has_errors = variance is not None and variance.shape == self.result["spectrum"].shape
        trace = None if isinstance(tracer, str) else tracer(index)
        return PixelView(
            self.name_of(index) + self._where(place),
            flag_names(int(self.result["quality"][place])) if has_flags else [],
            self.result["spectrum"][column],
            np.sqrt(np.abs(self.result["variance"][column])) if has_errors else None,
            trace and with_phases_within(trace, self.range_of([index])),
            tracer if isinstance(tracer, str) else "",
        )

    def name_of(self, index: int) -> str:
        if self.detector_names:
            return self.detector_names[index]
        place = self._place(index)
        if self.axis_names:
            return " ".join(map("{}={}".format, self.axis_names, place))
        return f"detector {','.join(map(str, place))}" if place else "the detector"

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

    @cached_property
    def _power(self) -> NDArray[np.float64]:
        return band_power(self.result, self.band)

    @cached_property
    def _bands(self) -> list[detectors.Band]:
        return detectors.bands_of(self.result) if detectors.is_list(self.result) else []

    def _place(self, index: int) -> tuple[int, ...]:
        if not 0 <= index < math.prod(self.shape):
            raise BadParameterError(f"there is no pixel {index} in an array of shape {self.shape}")
        return tuple(map(int, np.unravel_index(index, self.shape or (1,))))[: len(self.shape)]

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


def _by_wavenumber(result: Dataset) -> Dataset:
    """In cm-1 and rising, as ours are. A table may be in any unit and order, and have blanks."""
    axes = {name: result[name] for name in ("wavenumber", "ra", "dec") if name in result}
    standard = in_standard_units(replace(result, arrays=axes))
    arrays, wavenumber = {**result.arrays, **standard.arrays}, standard["wavenumber"]
    if not (np.isfinite(wavenumber).all() and (wavenumber[1:] >= wavenumber[:-1]).all()):
        order = np.argsort(wavenumber, kind="stable")
        order = order[np.isfinite(wavenumber[order])]
        for name in arrays.keys() & {"wavenumber", "spectrum", "variance"}:
            if arrays[name].shape[:1] == wavenumber.shape:
                arrays[name] = arrays[name][order]
    if len(rising := arrays["wavenumber"]) < 2 or rising[0] == rising[-1]:
        raise BadDataError(f"{result.name} has fewer than two wavenumbers, so it cannot be drawn")
    return replace(result, arrays=arrays, units=standard.units)
