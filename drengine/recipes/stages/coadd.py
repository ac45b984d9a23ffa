"""From each scan's spectrum to their mean."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.coadd import coadd

_SPECTRA_IN_HAND = 16
_DOUBTFUL_SCALE_ERROR = 0.15


class Coadd(PixelStage[ScanReduction, Strip]):
    """Averages each pointing's scans by their noise, and pools their scatter for a variance."""

    name = "co-adding"
    parameters = ("keep_scans", "weights", "variance")

    def prepare(self, run: ScanReduction) -> None:
        scans, keeps = len(run.recording.scans), run.parameters.keep_scans
        pointings = len(run.recording.at_pointing)
        self._is_needed = scans > 1 or run.gives_variance
        in_hand = _SPECTRA_IN_HAND * pointings if self._is_needed else 6
        run.needs.add_rows(len(run.wavenumber) * (in_hand + scans * keeps))
        run.add_output("spectrum")
        if run.gives_variance:
            run.add_output("variance", np.float64)
        if keeps:
            run.add_output("scan_spectrum", np.float32, scans)
        self._weights = np.zeros((scans, run.signal.cube.shape[1]), np.float32)
        self._scale_errors = np.full((pointings, run.signal.cube.shape[1]), np.nan, np.float32)

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        results, order = strip.results, run.recording.time_order
        if run.parameters.keep_scans:
            results["scan_spectrum"] = kept = strip.scans.take(order, axis=1)
            np.copyto(kept, np.nan, where=~strip.usable[:, order, None])
        if not self._is_needed:
            results["spectrum"], strip.weights = strip.scans[:, 0], np.ones(strip.usable.shape)
            return
        weighs, groups = run.parameters.weights == "noise", run.recording.at_pointing
        included = strip.usable & groups[:, np.newaxis, :, np.newaxis]
        spectra, variances, weights, scale_errors = zip(
            *(
                coadd(strip.scans, one, run.noise, weighs, strip.probes, strip.noise_shape)
                for one in included
            ),
            strict=True,
        )
        results["spectrum"], results["variance"] = spectra[0], variances[0]
        if len(groups) > 1:
            results["spectrum"] = np.where(included.any(axis=2, keepdims=True), spectra, np.nan)
            results["variance"] = np.array(variances)
        strip.weights = np.sum(weights, axis=0)
        self._weights[:, strip.groups] = strip.weights.swapaxes(0, 1)[order]
        self._scale_errors[:, strip.groups] = scale_errors
        strip.flag(np.max(scale_errors, axis=0) > _DOUBTFUL_SCALE_ERROR, Quality.SUSPECT)

    def finish(self, run: ScanReduction) -> None:
        self.ran = len(run.recording.scans) > 1
        run.units["resolution"] = "cm-1"
        resolution = np.broadcast_to(run.resolution, self._scale_errors.shape)
        run.arrays["resolution"] = resolution.reshape(run.result_shape).copy()
        if self.ran:
            self.note = f"weights={run.parameters.weights}"
            run.arrays["scale_error"] = self._scale_errors.reshape(run.result_shape)
        if count := np.count_nonzero((self._scale_errors > _DOUBTFUL_SCALE_ERROR).any(axis=0)):
            run.context.warn(
                f"in {count} of {run.quality.size} pixels the scans differ so much that "
                f"the flux is uncertain by over {_DOUBTFUL_SCALE_ERROR:.0%}; see scale_error"
            )
        if self.ran and run.parameters.keep_scans:
            run.add_maps(scan_weight=self._weights)
