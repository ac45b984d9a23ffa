"""From each scan's spectrum to their mean."""

import numpy as np

from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.coadd import coadd

_SPECTRA_IN_HAND = 6


class Coadd(PixelStage[ScanReduction, Strip]):
    """Averages the usable scans of each pointing, and takes the variance from their scatter."""

    name = "co-adding"
    parameters = ("keep_scans",)

    def prepare(self, run: ScanReduction) -> None:
        scans, keeps = len(run.recording.scans), run.parameters.keep_scans
        run.needs.add_rows(
            len(run.wavenumber)
            * (_SPECTRA_IN_HAND * len(run.recording.at_pointing) + scans * keeps)
        )
        run.add_output("spectrum")
        if scans > 1:
            run.add_output("variance", np.float64)
        if keeps:
            run.add_output("scan_spectrum", np.float32, scans)

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        results, order = strip.results, run.recording.time_order
        if run.parameters.keep_scans:
            results["scan_spectrum"] = kept = strip.scans.take(order, axis=1)
            np.copyto(kept, np.nan, where=~strip.usable[:, order, None])
        if len(groups := run.recording.at_pointing) > 1:
            included = strip.usable & groups[:, np.newaxis, :, np.newaxis]
            means, variances = zip(*(coadd(strip.scans, one) for one in included), strict=True)
            results["spectrum"] = np.where(included.any(axis=2, keepdims=True), means, np.nan)
            results["variance"] = np.array(variances)
        elif len(order) > 1:
            results["spectrum"], results["variance"] = coadd(strip.scans, strip.usable)
        else:
            results["spectrum"] = strip.scans[:, 0]

    def finish(self, run: ScanReduction) -> None:
        self.ran = len(run.recording.scans) > 1
