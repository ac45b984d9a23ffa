"""Each scan's phase, and the phase that a pixel gets if it is too faint to show its own."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from drengine.model.quality import Quality
from drengine.model.trace import PhaseTrace
from drengine.recipes.fts2.state import Fts2, PhasedStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.grid import LEAST_DS_LENGTH
from drengine.steps.phase.fit import DELAY, MEASURED, RMS, channel_coefficients, delayed_fit
from drengine.steps.phase.forman import PhaseCorrector
from drengine.steps.phase.sharing import Fits, Phases, measure_phases, summarise, unmeasured

_COEFFICIENTS = ("phase_coefficients", "phase_coefficients_backward")


class FitPhase(PixelStage[Fts2, PhasedStrip]):
    """Fits a polynomial to the phase of the core. Faint pixels borrow a typical bright one's."""

    name = "phase fit"
    parameters = ("ds_length", "phase_degree", "weight_limit", "phase_low", "phase_high", "band")
    unit = "rad"

    def prepare(self, run: Fts2) -> None:
        _settle_parameters(run)
        grid, parameters, recording = run.grid, run.parameters, run.recording
        run.corrector = run.context.plan(
            PhaseCorrector,
            max(grid.ds_length, 2),
            max(grid.pcf_half_length, 1),
            parameters.phase_degree,
            parameters.weight_limit,
            parameters.phase_low,
            parameters.phase_high,
        )
        run.needs.add_rows(4 * len(recording.scans) * grid.ds_length)
        ways = [0 if recording.scans[members][0].forward else 1 for members in recording.directions]
        zpd_cm = run.burst.zpd_cm + run.zpd_offsets_cm[ways]
        self._delays = (zpd_cm - grid.zero_cm) / grid.stride_cm
        self._set_fallbacks(run, np.tile(run.corrector.fitter.plain_fit(), (len(ways), 1)))
        self._fits = np.full_like(self._fallbacks, np.nan)
        """(direction, row, pixel)."""

    def apply(self, run: Fts2, strip: PhasedStrip) -> None:
        ds_length, directions = run.grid.ds_length, run.recording.directions
        cores = strip.scans[:, :, run.grid.rows(ds_length, ds_length - 1)].copy()
        fallbacks = np.ascontiguousarray(self._fallbacks[:, :, strip.groups].transpose(2, 0, 1, 3))
        strip.phases = Phases(fallbacks, cores, cores)
        if can_measure := ds_length >= LEAST_DS_LENGTH:
            fitter = run.corrector.fitter
            strip.phases = measure_phases(fitter, cores, strip.usable, directions, fallbacks)
        fits = summarise(strip.phases.fits, strip.usable, directions)
        if can_measure:
            strip.flag(fits[:, 0, MEASURED] + fits[:, -1, MEASURED] == 0, Quality.NO_BURST)
        self._fits[:, :, strip.groups] = fits.transpose(1, 2, 0, 3)

    def pixels_to_redo(self, run: Fts2) -> Indices:
        alive = run.quality & Quality.DEAD.value == 0
        bright = np.flatnonzero(alive & (self._fits[:, MEASURED] > 0).all(axis=0))
        faint = np.flatnonzero(alive & (run.quality & Quality.NO_BURST.value > 0))
        if not (len(bright) and len(faint)):
            return faint[:0]
        surprise = (self._fits[:, DELAY, bright] - self._delays[:, bright]).mean(axis=0)
        donor = bright[np.argsort(surprise)[len(bright) // 2]]
        self._delays = self._delays - self._delays[:, donor, None]
        self._set_fallbacks(run, self._fits[:, :, donor])
        return faint

    def finish(self, run: Fts2) -> None:
        fits, grid = self._fits, run.grid
        fits[..., run.quality & Quality.DEAD.value > 0] = np.nan
        zpd_cm = grid.zero_cm + grid.stride_cm * fits[:, DELAY].astype(float)
        zpd = zpd_cm / run.instrument.opd_factor
        for name, fit in zip(_COEFFICIENTS, fits, strict=False):
            # On a grid that runs backwards, every phase has the opposite sign.
            coefficients = np.sign(grid.stride_cm) * channel_coefficients(fit)
            run.add_maps(**{name: coefficients.astype(np.float32)})
        run.add_maps(phase_rms=np.fmax.reduce(fits[:, RMS]), zpd=zpd.mean(axis=0))
        if len(fits) == 2:
            run.add_maps(zpd_forward=zpd[0], zpd_backward=zpd[1])
        names = "zpd", "zpd_forward", "zpd_backward"
        run.units |= dict.fromkeys(names, run.instrument.position_unit) | {"phase_rms": "rad"}

    def snapshot(self, run: Fts2, strip: PhasedStrip) -> Snapshot:
        """The fitted phase of each scan."""
        grid, channels = run.grid, np.arange(run.grid.ds_length + 1)
        fits = by_pixel(strip.phases.fits)
        if len(fits) == len(run.recording.scans):
            fits = fits[run.recording.time_order]
        phases = np.array([polyval(channels, channel_coefficients(fit)).T for fit in fits])
        wavenumber = channels / (2 * max(grid.ds_length, 1) * grid.step_cm)
        return Snapshot(np.sign(grid.stride_cm) * phases, "wavenumber", wavenumber)

    def show(self, run: Fts2, strip: PhasedStrip, trace: Tracing) -> None:
        """The fit is the output's own, so it shows a borrowed phase too."""
        recording, grid, usable = run.recording, run.grid, strip.usable[0, :, 0]
        if grid.ds_length < LEAST_DS_LENGTH or not usable.any():
            return
        for scans, name in zip(recording.directions, _COEFFICIENTS, strict=False):
            values = strip.phases.spectra[0, scans, :, 0][usable[scans].argmax()]
            spectrum = values[0::2] + 1j * np.sign(grid.stride_cm) * values[1::2]
            bounds = run.parameters.phase_low or 0, run.parameters.phase_high or 0
            ends = np.flatnonzero(spectrum) if spectrum.any() else grid.ds_length * np.array(bounds)
            channels = np.arange(round(ends[0]), round(ends[-1]) + 1)
            measured = np.where(spectrum[channels] != 0, np.angle(spectrum[channels]), np.nan)
            fitted = None
            if name in trace.result:
                fit = trace.result[name].reshape(len(trace.result[name]), -1)[:, strip.groups[0, 0]]
                fitted = polyval(channels, fit.astype(np.float64))
                measured = fitted + (measured - fitted + np.pi) % (2 * np.pi) - np.pi
            direction = "forward" if recording.scans[scans][0].forward else "backward"
            wavenumber = channels / (2 * grid.ds_length * grid.step_cm)
            trace.phases.append(PhaseTrace(direction, wavenumber, measured, fitted))

    def _set_fallbacks(self, run: Fts2, models: Fits) -> None:
        """Give every pixel each direction's fit, moved to where its own burst is expected."""
        copies = unmeasured(np.repeat(models[:, :, None], self._delays.shape[1], axis=2))
        pairs, ds_length = zip(copies, self._delays, strict=True), run.corrector.fitter.ds_length
        self._fallbacks = np.array([delayed_fit(fit, delay, ds_length) for fit, delay in pairs])


def _settle_parameters(run: Fts2) -> None:
    given, low, high = run.parameters, run.burst.drift_limit, 1.0
    if (given.phase_low or 0) > 1:
        run.context.warn(
            "phase_low (wn_lBound) is a fraction of Nyquist, so it is ignored; band takes cm-1"
        )
    if given.band:
        low, high = (2 * run.grid.step_cm * edge for edge in given.band)
    low = np.clip(low if given.phase_low is None else given.phase_low, 0, 1)
    high = np.clip(high if given.phase_high is None else given.phase_high, 0, 1)
    low, high = (low, high) if low < high else (0, 1)
    degree = 1 if run.instrument.is_fts2 else 2
    degree = degree if given.phase_degree is None else given.phase_degree
    run.settle(phase_low=float(low), phase_high=float(high), phase_degree=degree)
