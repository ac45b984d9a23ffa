"""From volts per GHz to the sky's brightness or flux: sections 3.5 and 4.1 of the paper."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.spire.state import LOW_RESOLUTION_CM, Detector, Spire
from drengine.recipes.spire.tables import ARRAY_BANDS_GHZ
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import Indices
from drengine.steps.spectra.planck import planck

_SI_PER_RADIANCE = 1e-3 / (1e9 * GHZ_PER_WAVENUMBER)
_NEGATIVE_SHARE = 0.3
_BRIGHTNESS_UNIT = "W m-2 Hz-1 sr-1"


class CutToBand(PixelStage[Spire, Detector]):
    """Chooses the detectors, and keeps the channels in the band of each."""

    name = "out-of-band removal"
    parameters = ("band", "array")

    def prepare(self, run: Spire) -> None:
        tables, band, array = run.tables, run.parameters.band, run.parameters.array
        lows, highs = tables.values("band_low", 0), tables.values("band_high", np.inf)
        is_chosen = tables.is_complete
        limits = [GHZ_PER_WAVENUMBER * np.array(band)] if band else []
        if array and "band_low" in tables:
            is_chosen &= ((lows + highs) / 2 < ARRAY_BANDS_GHZ["ssw"][0]) == (array == "slw")
        elif array:
            limits.append(np.array(ARRAY_BANDS_GHZ[array]))
        for low, high in limits:
            lows, highs = np.maximum(lows, low), np.minimum(highs, high)
        frequency_ghz = GHZ_PER_WAVENUMBER * run.grid.wavenumber
        firsts, stops = frequency_ghz.searchsorted(lows), frequency_ghz.searchsorted(highs, "right")
        run.pixels = np.flatnonzero(is_chosen & (stops > firsts + 1))
        if not len(run.pixels):
            raise BadDataError(
                "no detector has both a whole calibration and channels in the array or band asked "
                "for"
            )
        run.bands = {one: slice(firsts[one], stops[one]) for one in run.pixels.tolist()}
        run.first_channel = int(firsts[run.pixels].min())
        run.wavenumber = run.grid.wavenumber[run.first_channel : stops[run.pixels].max()]

    def apply(self, run: Spire, strip: Detector) -> None:
        # A response carries the fringes' sign. Without one, the band is made positive.
        is_signed = "instrument_rsrf" in run.tables or "telescope_rsrf" in run.tables
        for stack in strip.stacks.values():
            strip.channels = run.bands[strip.number]
            values = stack.values[strip.channels]
            stack.values = values if is_signed or stack.values.sum() >= 0 else -values

    def finish(self, run: Spire) -> None:
        self.ran = bool("band_low" in run.tables or run.parameters.band or run.parameters.array)


class CalibrateFlux(PixelStage[Spire, Detector]):
    """Subtracts the instrument's and the mirrors' emission, and divides by the response."""

    name = "flux calibration"
    parameters = ("calibration", "source")
    parts = (
        *("instrument emission", "extended-source response", "telescope emission"),
        *("feedhorn efficiency", "point-source conversion", "low-resolution correction"),
    )

    def applies(self, run: Spire) -> bool:
        tables, is_point = run.tables, run.parameters.source == "point"
        has_response = "telescope_rsrf" in tables
        if is_point and not (has_response and "point_conversion" in tables):
            raise BadDataError(
                "source=point needs telescope_rsrf and point_conversion in the calibration"
            )
        is_low = run.grid.long * run.grid.step_cm <= LOW_RESOLUTION_CM
        self.part_notes = {
            "instrument emission": "instrument_rsrf" in tables,
            "extended-source response": has_response,
            "telescope emission": has_response and "emissivity" in tables,
            "feedhorn efficiency": has_response
            and "feedhorn_efficiency" in tables
            and not is_point,
            "point-source conversion": is_point,
            "low-resolution correction": is_point
            and is_low
            and "low_resolution_correction" in tables,
        }
        run.unit = "Jy" if is_point else _BRIGHTNESS_UNIT if has_response else run.unit
        return any(self.part_notes.values())

    def prepare(self, run: Spire) -> None:
        self._turned: set[int] = set()
        if self.part_notes["instrument emission"]:
            self._instrument_k = _instrument_temperatures_k(run)
        if self.part_notes["telescope emission"]:
            self._mirrors_k = _kelvin(run, "m1_temperature"), _kelvin(run, "m2_temperature")

    def apply(self, run: Spire, strip: Detector) -> None:
        for stack in strip.stacks.values():
            sky = self._calibrated(run, strip.number, stack.scans, stack.values)
            if self.part_notes["telescope emission"] and run.parameters.phase != "none":
                other = self._calibrated(run, strip.number, stack.scans, -stack.values)
                if _is_likelier(other, sky):
                    sky = other
                    self._turned.add(strip.number)
            size = np.abs(stack.values).max() or 1.0
            ends = self._calibrated(run, strip.number, stack.scans[[0, 0]], np.array([[0, size]]))
            stack.gain = np.diff(ends, axis=1) / size
            stack.values = sky

    def finish(self, run: Spire) -> None:
        if self._turned:
            self.note = run.say(
                f"the telescope's emission settled the sign of {len(self._turned)} detectors"
            )

    def _calibrated(self, run: Spire, detector: int, scans: Indices, values: Floats) -> Floats:
        own_ghz = GHZ_PER_WAVENUMBER * run.grid.wavenumber[run.bands[detector]] * run.doppler
        steps = self.part_notes

        def curve(name: str) -> Floats:
            return run.tables.curve(name, detector, own_ghz)[:, np.newaxis]

        def glow(kelvin: float | Floats) -> Floats:
            return _SI_PER_RADIANCE * planck(own_ghz[:, np.newaxis] / GHZ_PER_WAVENUMBER, kelvin)

        if steps["instrument emission"]:
            values = values - glow(self._instrument_k[scans]) * curve("instrument_rsrf")
        if steps["extended-source response"]:
            values = values / _nonzero(curve("telescope_rsrf"))
        if steps["telescope emission"]:
            emissivity, (primary_k, secondary_k) = curve("emissivity"), self._mirrors_k
            correction = run.tables.values("emissivity_correction", 1)[detector]
            reflected = (1 - emissivity) * correction * glow(primary_k)
            values = values - emissivity * (reflected + glow(secondary_k))
        if steps["feedhorn efficiency"]:
            values = values / _nonzero(curve("feedhorn_efficiency"))
        if steps["point-source conversion"]:
            values = values * curve("point_conversion")
        if steps["low-resolution correction"]:
            values = values + curve("low_resolution_correction")
        return values


def _is_likelier(other: Floats, sky: Floats) -> bool:
    """The phase leaves the sign open. With the wrong one, the modelled emission is doubled instead
    of taken out, so the sky comes out far from zero, and mostly below it."""
    is_known = np.isfinite(sky).all(axis=1)
    if is_known.sum() < 2:
        return False
    spectra = np.array([one[is_known].mean(axis=1) for one in (other, sky)])
    emission = np.median(np.abs(spectra.mean(axis=0)))
    (other_size, size), (other_low, low) = (
        np.median(np.abs(spectra), axis=1),
        np.quantile(spectra, 0.2, axis=1),
    )
    is_negative = low < -_NEGATIVE_SHARE * emission and other_low > low / 2
    return bool(
        is_negative
        or (other_size < _NEGATIVE_SHARE * size and other_low > -_NEGATIVE_SHARE * emission)
    )


def _instrument_temperatures_k(run: Spire) -> Floats:
    """For each scan: its own mean, if there is a reading for every sample."""
    mean_k, readings_k = (
        _kelvin(run, "instrument_temperature"),
        run.dataset["instrument_temperature"],
    )
    if readings_k.shape != run.time_s.shape:
        return np.full(len(run.sweeps), mean_k)
    spans = (np.searchsorted(run.time_s, sweep.span_s) for sweep in run.sweeps)
    readings_k = np.where(np.isfinite(readings_k), readings_k, mean_k)
    return np.array([readings_k[first:stop].mean() for first, stop in spans])


def _kelvin(run: Spire, name: str) -> float:
    if (kelvin := run.mean_of(name)) is None or kelvin <= 0:
        raise BadDataError(
            f"the calibration's emission model needs '{name}' in the input, in kelvin"
        )
    return kelvin


def _nonzero(response: Floats) -> Floats:
    return np.where(response == 0, np.nan, response)
