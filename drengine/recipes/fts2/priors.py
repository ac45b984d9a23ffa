"""The phase that a pixel gets if it is too faint to show its own."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.fts2.layout import Layout
from drengine.recipes.fts2.results import Results
from drengine.steps.blocks import Indices
from drengine.steps.phase.fit import DELAY, MEASURED, PhaseFitter, delayed_fit
from drengine.steps.phase.sharing import Fits, unmeasured


class Priors:
    """At first a plain burst at the stated or mapped ZPD; later, a typical bright pixel's phase."""

    def __init__(self, layout: Layout, results: Results, fitter: PhaseFitter) -> None:
        recording, geometry, calibration = layout.recording, layout.geometry, layout.calibration
        self._results, self._ds_length = results, fitter.ds_length
        zpd_cm = np.full((2, len(results.quality)), layout.survey.zpd_cm)
        if calibration.zpd_cm is not None:
            zpd_cm += np.nan_to_num(calibration.zpd_cm - calibration.stated_zpd_cm)
        ways = [0 if recording.scans[members][0].forward else 1 for members in recording.directions]
        self._delays = (zpd_cm[ways] - geometry.zero_cm) / geometry.stride_cm
        self._model(np.tile(fitter.plain_fit(), (len(ways), 1)))

    def of(self, groups: Indices) -> Fits:
        """(block, direction, row, lane)."""
        return np.ascontiguousarray(self._fits[:, :, groups].transpose(2, 0, 1, 3))

    def lend_to_faint_pixels(self) -> Indices:
        """Take the model from the pixels reduced so far. Return those that need it."""
        quality, fits = self._results.quality, self._results.fits
        alive = quality & Quality.DEAD.value == 0
        bright = np.flatnonzero(alive & (fits[:, MEASURED] > 0).all(axis=0))
        faint = np.flatnonzero(alive & (quality & Quality.NO_BURST.value > 0))
        if not (len(bright) and len(faint)):
            return faint[:0]
        surprise = (fits[:, DELAY, bright] - self._delays[:, bright]).mean(axis=0)
        donor = bright[np.argsort(surprise)[len(bright) // 2]]
        self._delays = self._delays - self._delays[:, donor, None]
        self._model(fits[:, :, donor])
        return faint

    def _model(self, models: Fits) -> None:
        """Give every pixel each direction's fit, moved to where its own burst is expected."""
        copies = unmeasured(np.repeat(models[:, :, None], self._delays.shape[1], axis=2))
        pairs = zip(copies, self._delays, strict=True)
        self._fits = np.array([delayed_fit(fit, delay, self._ds_length) for fit, delay in pairs])
