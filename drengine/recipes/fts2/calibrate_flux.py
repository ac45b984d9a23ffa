"""From a bolometer's fringes to the sky in the target's port, in Jy/beam."""

from pathlib import PurePath
from typing import Any

import numpy as np
import scipy
from scipy.ndimage import maximum_filter1d

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.focal_plane import target_is_in_own_port
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.model.parameters.checked import SUBARRAY
from drengine.recipes.calibration_files import numbers, subarray_of
from drengine.recipes.fts2.state import Fts2, product_of, subarray_index, waveband_of
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.line_shape import line_shape_of

JANSKY, SIGNS = "Jy/beam", {"positive": 1, "negative": -1}
_LEAST_SHARE_OF_PEAK, _LEAST_SIGMA = 0.05, 3.0
_SAME_RESOLUTION, _OUTER_SHARE, _NOTABLE_RINGING = 1.02, 0.7, 0.02
_SURE_ODDS = 6.0


class CalibrateFlux(PixelStage[Fts2, Strip]):
    """Gives the target's port the positive sign, and divides by a calibrator's gain."""

    name = "flux calibration"
    parameters = ("flux_calibration", "polarity")

    def check(self, parameters: Parameters) -> None:
        if parameters.flux_calibration and parameters.product != "spectra":
            raise BadParameterError(
                f"flux_calibration does not go with product={parameters.product}"
            )

    def applies(self, run: Fts2) -> bool:
        return run.goes_onto_the_sky or run.given.involves_flux or run.given.polarity != "auto"

    def prepare(self, run: Fts2) -> None:
        if run.is_in_counts or (run.given.involves_flux and run.sample_unit != "pW"):
            raise BadDataError(
                f"{run.dataset.name} is in {run.sample_unit or 'no stated unit'}, and a map or a "
                "flux scale needs pW: give its fast flat too, and not flat_field=none"
            )
        file, self._factors = run.files.get("flux_calibration"), np.ones(len(run.wavenumber))
        measured = ""
        if file:
            index = _own_column(run, file)
            measured = _polarities(file)[index]
            self._factors = 1 / _gain(run, file, index)
            run.unit, self.note = JANSKY, f"by {file.name.rpartition('/')[2]}, "
            run.add_card("BEAMFWHM", Header(file.header).number("BEAMFWHM") or 0, "[arcsec]")
        if run.parameters.sign == "keep":
            self._factors *= _port_sign(run) * SIGNS[self._polarity(run, measured)]
            _check_sign(run)
        else:
            run.context.warn(
                "sign=positive turns the reference port's sources, and noise, positive"
            )

    def apply(self, run: Fts2, strip: Strip) -> None:
        factors = self._factors[:, np.newaxis]
        for name, values in strip.results.items():
            values *= np.square(factors) if name == "variance" else factors.astype(np.float32)

    def _polarity(self, run: Fts2, measured: str) -> str:
        stated = run.given.polarity
        if run.given.product == "flux_calibration":  # It is about to be measured.
            return "positive"
        if stated != "auto" and measured not in ("", stated):
            run.context.warn(f"polarity={stated} is used, but the calibrator showed it {measured}")
        polarity, origin = (
            (stated, "stated") if stated != "auto" else (measured or "positive", "calibrator")
        )
        if stated == "auto" and not measured:
            origin = "assumed"
            run.context.warn(
                "the polarity is assumed to be positive, so the whole map may have the wrong "
                "sign; give polarity or flux_calibration"
            )
        run.add_card("POLARITY", polarity, "Of a burst from the subarray's own port")
        run.add_card("POLORIG", origin, "Where POLARITY comes from")
        self.note += f"polarity {polarity} ({origin})"
        return polarity


def _port_sign(run: Fts2) -> int:
    """A bolometer's fringes are the sky in its own port, less that in the other."""
    if not (aperture := Header(run.dataset.header).number("INSTAP_X")):
        raise BadDataError(
            f"INSTAP_X of {run.dataset.name} does not say which port is on the target, so the "
            "sign of its spectra is unknown"
        )
    return 1 if target_is_in_own_port(subarray_of(run.dataset), aperture) else -1


def _check_sign(run: Fts2) -> None:
    """Half a fringe from its stated place, a faint burst passes for one of the other sign."""
    phase, band = run.array_phase, run.parameters.band
    if "zpd" in run.calibration or phase.is_sign_measured or not band:
        return
    quarter_mm = 0.5 / sum(band) / run.instrument.opd_factor
    is_doubtful = phase.templates is not None and phase.sign_odds < _SURE_ODDS
    tell = run.context.warn if is_doubtful else run.say
    tell(
        f"the light is too faint to show its own sign, which is right only if ZPD is within "
        f"{quarter_mm:.2f} mm of the stage's centre; a zpd_map would settle that"
    )


def _polarities(file: Dataset) -> list[str]:
    return Header(file.header).text("POLARITY").split()


def _own_column(run: Fts2, file: Dataset) -> int:
    header, count = Header(file.header), len(subarray_of(file).split())
    is_whole = all(name in file for name in ("wavenumber", "spectrum", "variance", "resolution"))
    if product_of(file) != "flux_calibration" or not is_whole:
        raise BadDataError(f"{file.name} is not an output of product=flux_calibration")
    if waveband_of(header) != run.waveband:
        raise BadDataError(
            f"the flux calibration {file.name} is for the {waveband_of(header)} um waveband, and "
            f"{run.dataset.name} is of {run.waveband or 'an unknown one'}"
        )
    shapes = {file[name].shape for name in ("spectrum", "variance")}
    polarities = _polarities(file)
    if (
        shapes != {(len(file["wavenumber"]), count)}
        or len(polarities) != count
        or {*polarities} - SIGNS.keys()
    ):
        raise BadDataError(f"the flux calibration {file.name} does not fit its own header")
    ours = Header([*run.cards.values()]).text("EXTINCT") or "none"
    if (theirs := header.text("EXTINCT") or "none") != ours:
        run.context.warn(
            f"the calibrator's extinction was corrected by {theirs}, and this observation's by "
            f"{ours}, so the flux scale may be wrong"
        )
    recorded: Any = file.provenance and file.provenance.parameters
    settings = recorded, run.given.model_dump()
    for name in "filter_profile", "heater_efficiency", "flat_field":
        theirs, ours = (_setting(one.get(name), run) for one in settings)
        if theirs != ours:
            run.context.warn(
                f"{name} is {theirs} for the calibrator and {ours} for this observation, so the "
                "flux scale may be wrong"
            )
    return subarray_index(file, run.dataset)


def _setting(value: object, run: Fts2) -> str:
    """A file goes by its name alone, since folders move."""
    text = (
        PurePath(str(value)).name.replace(SUBARRAY, subarray_of(run.dataset)).removesuffix(".sdf")
    )
    return "unset" if value in (None, "auto", "best") else text


def _gain(run: Fts2, file: Dataset, index: int) -> Floats:
    """On the output's channels, with their line shape, and NaN where it is too low to trust."""
    axis, gain, variance = (numbers(file, name) for name in ("wavenumber", "spectrum", "variance"))
    is_known = np.isfinite(gain[:, index])
    axis, gain, sigma = axis[is_known], gain[is_known, index], np.sqrt(variance[is_known, index])
    if len(axis) < 4 or not (np.diff(axis) > 0).all():
        raise BadDataError(f"the flux calibration {file.name} needs four or more rising channels")
    coarseness = run.grid.spacing / float(np.nanmax(numbers(file, "resolution")))
    ringing = np.zeros(len(axis))
    if coarseness < _OUTER_SHARE:
        # What the calibrator's scans show near their ends, they lack beyond them.
        outer = gain - _as_seen(axis, gain, run.grid.spacing / coarseness / _OUTER_SHARE, "none")
        ringing = np.sqrt((np.square(maximum_filter1d(np.abs(outer), 9)) - 2 * sigma**2).clip(0))
    if coarseness > (_SAME_RESOLUTION if run.parameters.apodization == "none" else 0.5):
        gain = _as_seen(axis, gain, run.grid.spacing, run.parameters.apodization)
    wavenumber = run.wavenumber / run.doppler
    low, high = run.parameters.band or (0, np.inf)
    gains, sigmas = (
        scipy.interpolate.CubicSpline(axis, gain, extrapolate=False)(wavenumber),
        np.interp(wavenumber, axis, sigma),
    )
    is_good = (gains > _LEAST_SHARE_OF_PEAK * gain.max()) & (gains > _LEAST_SIGMA * sigmas)
    if not (is_good := is_good & (low <= run.wavenumber) & (run.wavenumber <= high)).any():
        raise BadDataError(f"the flux calibration {file.name} has no gain within the band")
    gains = np.where(is_good, gains, np.nan)
    ringing = np.interp(wavenumber, axis, ringing) / gains
    run.arrays["calibration_error"] = np.hypot(sigmas / gains, ringing)
    if (usual := np.nanmedian(ringing)) > _NOTABLE_RINGING:
        run.context.warn(
            f"the calibrator's resolution is {1 / coarseness:.2g} times coarser, and blurs the "
            f"filter's edges, so the spectra have false ripples of about {usual:.0%}; see "
            "calibration_error"
        )
    return gains * (run.grid.spacing if run.parameters.scale == "channel" else 1)


def _as_seen(axis: Floats, gain: Floats, resolution: float, window: str) -> Floats:
    """Through a wider line shape, which blurs the filter's edges in a source's spectrum too."""
    even = np.linspace(axis[0], axis[-1], round(np.ptp(axis) / np.diff(axis).min()) + 1)
    step, chord = (even[1] - even[0]) / resolution, np.linspace(gain[0], gain[-1], len(even))
    shape = step * line_shape_of(window)(step * np.arange(1 - len(even), len(even)))
    return np.interp(
        axis,
        even,
        chord + scipy.signal.fftconvolve(np.interp(even, axis, gain) - chord, shape, "same"),
    )
