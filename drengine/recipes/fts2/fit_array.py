"""A first pass over the samples about the burst, for the phase that the whole array shares."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from drengine.model.arrays import Floats
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Needs
from drengine.recipes.cubes import OutputCube
from drengine.recipes.fts2.remove_pickup import RemovePickup
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import Stage
from drengine.recipes.stages.baseline import RemoveBaseline
from drengine.recipes.stages.deglitch import Deglitch
from drengine.recipes.stages.interpolate import Interpolate
from drengine.recipes.stages.mend_jumps import MendJumps
from drengine.recipes.stages.read_scans import ReadScans
from drengine.recipes.stages.repair import Repair
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.grid import LEAST_DS_LENGTH
from drengine.steps.phase.array_fit import (
    Survey,
    brightest_fits,
    combine_scans,
    fit_array,
    stated_phase,
)
from drengine.steps.phase.fit import COEFFICIENTS, DELAY, MEASURED, WIDTH
from drengine.steps.phase.forman import PhaseCorrector, needed_half_length
from drengine.steps.phase.sharing import Fits

_CLEANING = (ReadScans, Repair, RemovePickup, MendJumps, Deglitch, RemoveBaseline, Interpolate)
_USUAL_PCF = Parameters.model_fields["pcf_half_length"].default
_MERTZ_SPREAD = 0.06
"""Of the samples on each side that its window and its ramp span."""
_ONE_SIDED_SPREAD = 0.5
_MARGIN_SAMPLES = 24
_MOST_PIXELS, _MOST_VALUES = 2048, 250_000
"""A smooth surface needs no more."""
_FIT_BYTES_PER_VALUE = 64
_FTS2_LAG_FRAMES = 1.08
"""The signal follows the positions by 6.3 ms."""
_SHUTTERS = ("FTS_SH8C", "FTS_SH8D")


class FitArrayPhase(Stage[Fts2]):
    """Fits one phase for each direction, and a smooth surface of ZPD, to all pixels together."""

    name = "array phase"
    parameters = ("phase_degree", "phase_low", "phase_high", "band", "sign")

    def prepare(self, run: Fts2) -> None:
        _settle_parameters(run)
        grid, parameters = run.grid, run.parameters
        usual = min(
            parameters.pcf_half_length, grid.ds_length // (1 if grid.pcf_half_length else 4)
        )
        run.corrector = _corrector(run, grid.pcf_half_length or usual)
        run.convolves = parameters.phase == "forman"
        run.array_phase = stated_phase(run.corrector.fitter, _stated_delays(run))
        self.ran = can_survey(run)
        if not self.ran:
            return
        is_plain = len(run.recording.scans) == 1 and parameters.sign == "positive"
        survey = _survey(
            run, np.unique(run.sample.group) if is_plain and run.burst.is_everywhere else run.pixels
        )
        if not (is_plain and run.burst.is_everywhere):
            _fit(run, survey)
            self.note = run.array_phase.note
            if "uncertain" in self.note:
                tell = run.say if "overall" in self.note else run.context.warn
                tell(f"{self.note}; a zpd_map would settle that")
            is_assumed = run.array_phase.templates is None
            if is_assumed and not run.instrument.is_fts2 and "zpd" not in run.calibration:
                is_blank = parameters.band and not (run.light or run.burst.is_seen)
                tell = run.say if is_blank else run.context.warn
                tell(
                    "no light shows the phase, so it is taken to be zero at the stated ZPD; if it "
                    "is not, faint light is lost. A narrower band helps to find it"
                )
        fits, spectra = brightest_fits(run.corrector.fitter, survey, run.array_phase)
        spread, one_sided = _spread_of_burst(run, fits)
        if one_sided > _ONE_SIDED_SPREAD:
            run.context.warn(
                "the burst is dispersed over most of the scan's short side, so the spectrum may be "
                "wrong; record more of that side"
            )
        if parameters.phase == "mertz" and max(spread, one_sided) > _MERTZ_SPREAD:
            run.convolves = True
            run.say("the burst is too wide for Mertz's method alone, so Forman's goes first")
        if parameters.pcf_half_length == _USUAL_PCF or run.convolves:
            _fit_correction(run, fits, spectra)

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        """Where each pixel's burst is expected in each direction, in cm."""
        zpd_cm = run.grid.zero_cm + run.grid.stride_cm * run.array_phase.fits[:, DELAY]
        return {"": zpd_cm.reshape(-1, *run.signal.pixel_shape)}


def can_survey(run: Fts2) -> bool:
    needs_phase = run.parameters.phase in ("forman", "mertz")
    return len(run.pixels) > 0 and needs_phase and run.grid.ds_length >= LEAST_DS_LENGTH


def survey_array(run: Fts2) -> None:
    """Measure `run.array_phase`."""
    _fit(run, _survey(run, run.pixels))


def _corrector(run: Fts2, half_length: int) -> PhaseCorrector:
    given, sizes = run.parameters, (max(run.grid.ds_length, 2), max(half_length, 1))
    return run.context.plan(
        PhaseCorrector,
        *sizes,
        given.phase_degree,
        given.weight_limit,
        given.phase_low,
        given.phase_high,
    )


def _fit(run: Fts2, survey: Survey) -> None:
    keeps_sign, fitter = run.parameters.sign == "keep", run.corrector.fitter
    run.array_phase = fit_array(
        fitter, survey, _stated_delays(run), keeps_sign, run.instrument.is_fts2
    )


def _spread_of_burst(run: Fts2, fits: Fits) -> tuple[float, float]:
    """Its group delays: as a share of the core, and of the short side of a single-sided scan."""
    grid, is_measured = run.grid, fits[:, MEASURED] > 0
    if not is_measured.any():
        return 0.0, 0.0
    slopes = polyder(np.moveaxis(fits[:, COEFFICIENTS:], 1, 0))
    delays = polyval([-0.9, 0.9], slopes) * grid.ds_length / np.pi / fits[:, WIDTH, :, None]
    ends = np.median(delays[is_measured], axis=0)
    short_length = np.inf if grid.double_sided else max(grid.short_length, 1)
    return float(np.ptp(ends) / 2 / grid.ds_length), float(np.abs(ends).max() / short_length)


def _fit_correction(run: Fts2, fits: Fits, spectra: Fits) -> None:
    """Delay, dispersion and slow fringes each need a longer function. It may overhang the scan."""
    needed = half_length = run.corrector.half_length
    if run.parameters.pcf_half_length == _USUAL_PCF:
        needed = needed_half_length(run.corrector.fitter, fits, spectra, half_length)
    if not run.convolves:  # Only the check of Mertz's result needs the function.
        run.corrector = _corrector(run, min(needed, max(run.grid.short_length // 2, half_length)))
    elif needed > run.grid.pcf_half_length:
        run.corrector, run.grid = _corrector(run, needed), replace(run.grid, pcf_half_length=needed)
        run.sampling, run.sizes["pcf"] = run.sampling._replace(grid_cm=run.grid.opd_cm), 2 * needed
        run.say(f"the phase needs a longer correction function: pcf_half_length={needed}")


def _survey(run: Fts2, pixels: Indices) -> Survey:
    fitter, directions, delays = run.corrector.fitter, run.recording.directions, _stated_delays(run)
    ways, length, channels = len(directions), 2 * fitter.ds_length, fitter.channels
    most = min(_MOST_PIXELS, _MOST_VALUES // (ways * (channels.stop - channels.start)) + 1)
    if len(pixels) > most:
        pixels = np.sort(np.random.default_rng(0).choice(pixels, most, replace=False))
    values = ways * (channels.stop - channels.start) * len(pixels)
    run.require("the phase of the array", _FIT_BYTES_PER_VALUE * values)
    spectra = np.empty((ways, channels.stop - channels.start, len(pixels)), np.complex64)
    cores = OutputCube(ways * length, len(pixels), np.float32, run.budget)
    changes_sign, middle = np.zeros(len(pixels), np.bool_), float(np.median(delays))

    cut = _about_the_burst(run)
    stages = [stage for stage in (kind() for kind in _CLEANING) if stage.applies(cut)]
    for stage in stages:
        stage.prepare(cut)
    cut.needs.add_rows(4 * len(run.recording.scans) * length)
    cut.needs.shared_bytes += spectra.nbytes

    def survey_strip(groups: Indices) -> None:
        strip, places = cut.new_strip(groups), np.searchsorted(pixels, groups)
        for stage in stages:
            stage.apply(cut, strip)
        found = combine_scans(
            fitter, cut.without_tones(strip.scans), strip.usable, directions, middle
        )
        cores.store(places, found[0].reshape(len(groups), ways * length, -1))
        spectra[:, :, places.ravel()], changes_sign[places] = by_pixel(found[1]), found[2]

    run.for_each_strip(pixels, survey_strip, cut.needs, until=run.progress)
    return Survey(pixels, run.signal.pixel_shape, spectra, cores.get_columns, changes_sign)


def _about_the_burst(run: Fts2) -> Fts2:
    """The same reduction, with every scan cut down to the core."""
    cut, ds_length = copy.copy(run), run.grid.ds_length
    grid_cm = run.sampling.grid_cm[run.grid.rows(ds_length, ds_length - 1)]
    margin_cm = _MARGIN_SAMPLES * run.grid.step_cm
    low_cm, high_cm = grid_cm.min() - margin_cm, grid_cm.max() + margin_cm
    scans = [scan.between(low_cm, high_cm) for scan in run.recording.scans]
    cut.recording = replace(run.recording, scans=scans)
    cut.sampling, cut.needs = run.sampling._replace(grid_cm=grid_cm), Needs()
    return cut


def _stated_delays(run: Fts2) -> Floats:
    """(direction, pixel): the samples from the grid's zero to where each burst should be."""
    recording, grid = run.recording, run.grid
    ways = np.array([not recording.scans[scans][0].forward for scans in recording.directions], int)
    zpd_cm = run.burst.zpd_cm + run.zpd_offsets_cm[ways]
    has_lag = run.instrument.is_fts2 and np.array_equal(*run.zpd_offsets_cm)
    if has_lag and len(ways) == 2 and "time_constant" not in run.files.get("calibration", ()):
        zpd_cm += _FTS2_LAG_FRAMES * recording.typical_scan.step * (1 - 2 * ways[:, np.newaxis])
    return (zpd_cm - grid.zero_cm) / grid.stride_cm


def _settle_parameters(run: Fts2) -> None:
    given, low, high = run.parameters, run.burst.drift_limit, 1.0
    if (given.phase_low or 0) > 1:
        run.context.warn(
            "phase_low (wn_lBound) is a fraction of Nyquist, so it is ignored; band takes cm-1"
        )
    if run.seen_band:
        low, high = (2 * run.grid.step_cm * edge for edge in run.seen_band)
    low = np.clip(low if given.phase_low is None else given.phase_low, 0, 1)
    high = np.clip(high if given.phase_high is None else given.phase_high, 0, 1)
    low, high = (low, high) if low < high else (0, 1)
    degree = 1 if run.instrument.is_fts2 else 2
    degree = degree if given.phase_degree is None else given.phase_degree
    run.settle(phase_low=float(low), phase_high=float(high), phase_degree=degree)
    if given.sign == "auto":
        header = Header(run.dataset.header)
        are_open = all(header.text(shutter).upper() == "OUTOFBEAM" for shutter in _SHUTTERS)
        is_of_sky = given.involves_flux or run.goes_onto_the_sky
        run.settle(sign="keep" if (are_open or is_of_sky) and not run.is_in_counts else "positive")
