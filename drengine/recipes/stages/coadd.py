"""From each scan's spectrum to their mean."""

from collections.abc import Callable
from functools import partial

import numpy as np

from drengine.model.arrays import Mask
from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip, of_scans
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.coadd import Spectra, coadd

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
            run.add_output("scan_spectrum", scans=scans)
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
        strip.weights, means = np.zeros(strip.usable.shape), []
        for members in groups:
            scans, usable = (of_scans(one, members) for one in (strip.scans, strip.usable))
            probes = strip.probes and partial(_own_probes, strip.probes, members)
            means.append(coadd(scans, usable, run.noise, weighs, probes, strip.noise_shape))
            strip.weights[:, members] = means[-1].weights
            if len(groups) > 1:
                np.copyto(means[-1].spectrum, np.nan, where=~usable.any(axis=1, keepdims=True))
        spectra, variances, _, scale_errors = zip(*means, strict=True)
        results["spectrum"], results["variance"] = (
            one[0] if len(groups) == 1 else np.array(one) for one in (spectra, variances)
        )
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


def _own_probes(probes: Callable[[], Spectra], members: Mask) -> Spectra:
    return of_scans(probes(), members)
