"""From volts per GHz to the sky's brightness or flux: sections 3.5 and 4.1 of the paper."""

import copy
from functools import partial

import numpy as np

from drengine.model import units
from drengine.model.arrays import Floats, Mask
from drengine.model.bands import SPIRE_BANDS_GHZ
from drengine.model.errors import BadDataError
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.spire.state import LOW_RESOLUTION_CM, Detector, Spire, Stack
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import Indices
from drengine.steps.sky.directions import ARCSEC
from drengine.steps.spectra.planck import planck

_SI_PER_RADIANCE = 1e-3 / (1e9 * GHZ_PER_WAVENUMBER)
_NEGATIVE_SHARE = 0.3
_UNVIGNETTED_ARCSEC = 75.0
"""The field is 2 arcminutes wide, but Herschel's own products keep SSW's ring at up to 69."""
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
        run.is_slw = _is_slw(lows, highs)
        if array and "band_low" in tables:
            is_chosen &= run.is_slw == (array == "slw")
        elif array:
            limits.append(np.array(SPIRE_BANDS_GHZ[array]))
        for low, high in limits:
            lows, highs = np.maximum(lows, low), np.minimum(highs, high)
        if "band_low" not in tables:
            run.is_slw = np.full(len(lows), array == "slw") if array else _is_slw(lows, highs)
        if run.parameters.source == "point":
            is_chosen &= _has_point_tables(run)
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
        tables, source = run.tables, run.parameters.source
        is_point = source != "extended"
        has_response = "telescope_rsrf" in tables
        if is_point and not (has_response and "point_conversion" in tables):
            raise BadDataError(
                f"source={source} needs telescope_rsrf and point_conversion in the calibration"
            )
        self.part_notes = {
            "instrument emission": "instrument_rsrf" in tables,
            "extended-source response": has_response,
            "telescope emission": has_response and "emissivity" in tables,
            "feedhorn efficiency": has_response
            and "feedhorn_efficiency" in tables
            and source != "point",
            "point-source conversion": is_point,
            "low-resolution correction": is_point
            and _needs_correction(run)[run.pixels].any().item(),
        }
        run.unit = "Jy" if source == "point" else _BRIGHTNESS_UNIT if has_response else run.unit
        return any(self.part_notes.values())

    def prepare(self, run: Spire) -> None:
        self._turned: set[int] = set()
        if run.sample_unit not in ("", "V") and units.size(run.sample_unit, "V") not in (None, 1):
            run.context.warn(
                f"the signal is in {run.sample_unit} and is not converted, so the calibration must "
                "be in that unit too, and not in volts"
            )
        if self.part_notes["instrument emission"]:
            self._instrument_k = run.kelvins("instrument_temperature")
        if self.part_notes["telescope emission"]:
            self._mirrors_k = run.kelvins("m1_temperature"), run.kelvins("m2_temperature")
        self._is_corrected = _needs_correction(run)
        self._has_twin = np.zeros_like(run.is_slw)
        if run.parameters.source == "both":
            self._has_twin = _has_point_tables(run) & _is_unvignetted(run)
            count = np.count_nonzero(self._has_twin[run.pixels])
            self.part_notes["point-source conversion"] = run.say(f"unvignetted detectors: {count}")

    def apply(self, run: Spire, strip: Detector) -> None:
        detector, is_point = strip.number, run.parameters.source == "point"
        for pointing, stack in strip.stacks.items():
            calibrated = partial(self._calibrated, run, detector, stack.scans)
            volts, sky = stack.values, calibrated(stack.values, is_point)
            if self.part_notes["telescope emission"] and run.parameters.phase != "none":
                other = calibrated(-volts, is_point)
                if _is_likelier(other, sky):
                    volts, sky = -volts, other
                    self._turned.add(detector)
            if self._has_twin[detector]:
                strip.point_stacks[pointing] = twin = copy.copy(stack)
                twin.gain = self._gain(run, detector, stack, is_point=True)
                twin.values = calibrated(volts, is_point=True)
            stack.gain, stack.values = self._gain(run, detector, stack, is_point), sky

    def _gain(self, run: Spire, detector: int, stack: Stack, is_point: bool) -> Floats:
        size = np.abs(stack.values).max() or 1.0
        ends = self._calibrated(run, detector, stack.scans[[0, 0]], np.array([[0, size]]), is_point)
        return np.asarray(np.diff(ends, axis=1) / size)

    def finish(self, run: Spire) -> None:
        if self._turned:
            self.note = run.say(
                f"the telescope's emission settled the sign of {len(self._turned)} detectors"
            )

    def _calibrated(
        self, run: Spire, detector: int, scans: Indices, values: Floats, is_point: bool
    ) -> Floats:
        own_ghz = GHZ_PER_WAVENUMBER * run.grid.wavenumber[run.bands[detector]] * run.doppler
        steps = self.part_notes

        def curve(name: str) -> Floats:
            return run.tables.curve(name, detector, own_ghz)[:, np.newaxis]

        def glow(kelvin: Floats) -> Floats:
            return _SI_PER_RADIANCE * planck(own_ghz[:, np.newaxis] / GHZ_PER_WAVENUMBER, kelvin)

        if steps["instrument emission"]:
            values = values - glow(self._instrument_k[scans]) * curve("instrument_rsrf")
        if steps["extended-source response"]:
            values = values / _nonzero(curve("telescope_rsrf"))
        if steps["telescope emission"]:
            emissivity, (primary_k, secondary_k) = curve("emissivity"), self._mirrors_k
            correction = run.tables.values("emissivity_correction", 1)[detector]
            reflected = (1 - emissivity) * correction * glow(primary_k[scans])
            values = values - emissivity * (reflected + glow(secondary_k[scans]))
        if steps["feedhorn efficiency"] and not is_point:
            values = values / _nonzero(curve("feedhorn_efficiency"))
        if is_point:
            values = values * curve("point_conversion")
        if is_point and self._is_corrected[detector]:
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


def _is_slw(lows_ghz: Floats, highs_ghz: Floats) -> Mask:
    return (lows_ghz + highs_ghz) / 2 < SPIRE_BANDS_GHZ["ssw"][0]


def _needs_correction(run: Spire) -> Mask:
    """Section 4.1.2: at low resolution, and for SLW alone."""
    is_low = run.grid.long * run.grid.step_cm <= LOW_RESOLUTION_CM
    return run.is_slw & (is_low and "low_resolution_correction" in run.tables)


def _has_point_tables(run: Spire) -> Mask:
    is_corrected = run.tables.has_values("low_resolution_correction") | ~_needs_correction(run)
    return run.tables.has_values("point_conversion") & is_corrected


def _is_unvignetted(run: Spire) -> Mask:
    tables = run.tables
    if "vignetted" in tables:
        return np.asarray(tables.values("vignetted") == 0)
    if "east_offset" in tables:
        radii = np.hypot(tables.values("east_offset"), tables.values("north_offset"))
    elif run.directions is not None and np.isfinite(places := run.directions[0]).all():
        radii = np.linalg.norm(places - places.mean(axis=0), axis=1) / ARCSEC
    else:
        run.context.warn(
            "no detector is known to be vignetted, so all are calibrated as point sources; give "
            "vignetted, or east_offset and north_offset, in the calibration"
        )
        return np.ones_like(run.is_slw)
    return np.asarray(radii <= _UNVIGNETTED_ARCSEC)


def _nonzero(response: Floats) -> Floats:
    return np.where(response == 0, np.nan, response)
