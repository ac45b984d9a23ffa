"""The grid that all scans share, and the channels that it gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drengine.model.errors import BadDataError
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Sampling
from drengine.recipes.stage import Stage
from drengine.steps.interferograms.grid import lay_out


class ChooseSizes(Stage[Fts2]):
    """Lays out the even grid, and decides how much of each side of it is used."""

    name = "sizes"
    parameters = ("ds_length", "ss_length", "pcf_half_length", "max_opd", "sides", "zero_fill")

    def prepare(self, run: Fts2) -> None:
        recording, burst, parameters = run.recording, run.burst, run.parameters
        scan, is_fts2, band = recording.typical_scan, run.instrument.is_fts2, parameters.band
        try:
            run.grid = grid = lay_out(scan, recording.range_cm, burst.zpd_cm, parameters, is_fts2)
        except BadDataError as error:
            if not (burst.has_moved and band):
                raise
            raise BadDataError(
                f"the only burst from {band[0]:g} to {band[1]:g} cm-1 is at an end of the scan, so "
                f"check band and opd_factor. If they are right: {error}"
            ) from None
        run.sampling = Sampling(
            burst.zpd_cm,
            grid.opd_cm,
            grid.ds_length * grid.step_cm,
            burst.leak,
            band[0] if band else 0.0,
            # The lone, plain scan that the Java engine could take keeps its plain spline.
            is_unbiased=is_fts2 or len(recording.scans) > 1,
        )
        channels = grid.ss_length * parameters.zero_fill + 1
        run.check_spectra(channels, 4 * channels)
        spacing = grid.spacing / parameters.zero_fill
        run.wavenumber = np.arange(channels, dtype=np.float64) * spacing
        run.sizes |= {"ds": grid.ds_length, "ss": grid.ss_length, "pcf": 2 * grid.pcf_half_length}
        run.sizes["scans"] = len(recording.scans)
        if parameters.keep_scans:
            ways = [1 if recording.scans[one].forward else -1 for one in recording.time_order]
            run.arrays["scan_direction"] = np.array(ways, np.int16)
            if len(recording.at_pointing) > 1:
                pointings = recording.at_pointing.argmax(axis=0)[recording.time_order]
                run.arrays["scan_pointing"] = pointings.astype(np.int32)
        self.note = run.say(
            f"sizes used: dsSize={grid.ds_length} ssSize={grid.ss_length} "
            f"pcfSize_h={grid.pcf_half_length}; channels {spacing:g} cm-1 apart"
        ).removeprefix("sizes used: ")

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        return {"opd": run.sampling.grid_cm}
