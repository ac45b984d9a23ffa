"""Bursts that went beyond the range of the digitiser."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.quality import Quality
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.distortion import find_rails, unclipped
from drengine.steps.simd.lanes import Blocks

_SAME_SHARE = 1e-6
_RANGES = {"int16": (-32768, 32767), "uint16": (0, 65535)}


class FindClipping(PixelStage[Fts2, Strip]):
    """Flags bursts that sit on a rail, and on request rebuilds them from the band."""

    name = "clipping"
    parameters = ("repair_clipping", "band")

    def applies(self, run: Fts2) -> bool:
        is_done = run.parameters.repair_clipping and not run.given.band
        return not is_done and run.laser_opd_cm is None  # Regridding has looked already.

    def prepare(self, run: Fts2) -> None:
        self._cores = [run.core_rows(scan) for scan in run.recording.scans]
        dtype, self._repairs = run.signal.cube.dtype, bool(run.parameters.repair_clipping)
        sample, core = run.sample, run.core_rows(run.sample.scan)
        rails = find_rails(sample.block[None], core.start, core.stop, sample.resolution[None])
        run.is_clipped = bool(np.isfinite(rails).any())
        # In the recording's own units.
        self._limits = np.r_[
            _RANGES.get(dtype.name, ()), (rails + sample.levels)[np.isfinite(rails)]
        ]
        self.flag_notes = {Quality.TRUNCATED: "clipped, and rebuilt"} if self._repairs else {}

    def apply(self, run: Fts2, strip: Strip) -> None:
        scans = zip(strip.samples, self._cores, strip.resolutions, strict=True)
        found = np.array(
            [find_rails(one, core.start, core.stop, least) for one, core, least in scans]
        )
        for index in np.flatnonzero(
            np.isfinite(found).any(axis=(1, 2, 3)) | bool(len(self._limits))
        ):
            blocks, flags = strip.samples[index], strip.scan_flags[index]
            rails = self._touched(blocks[:, self._cores[index]], strip.levels[index], found[index])
            for block, lane in np.argwhere(np.isfinite(rails).any(axis=1)):
                flags[block, lane] |= Quality.TRUNCATED.value
                column = blocks[block, :, lane]
                rows = np.flatnonzero(np.isin(column, rails[block, :, lane]))
                values = (
                    unclipped(column.astype(np.float64), rows, run.lit_range)
                    if self._repairs
                    else None
                )
                if values is not None:
                    column[rows] = values
                elif self._repairs:
                    flags[block, lane] |= Quality.TRUNCATED_UNCORRECTED.value

    def _touched(self, cores: Blocks, levels: Floats, rails: Blocks) -> Blocks:
        """One sample is enough, on another pixel's rail or at the end of the type's range."""
        ends = np.stack((cores.min(axis=1), cores.max(axis=1)), axis=1)
        recorded, known = ends + levels[:, np.newaxis], rails + levels[:, np.newaxis]
        known = np.hstack((known.reshape(len(known), -1), np.tile(self._limits, (len(known), 1))))
        distances = np.abs(recorded[..., np.newaxis] - known[:, np.newaxis, np.newaxis])
        is_on_rail = (distances < _SAME_SHARE * np.abs(ends[..., np.newaxis])).any(axis=-1)
        return np.where(is_on_rail, ends, rails)

    def finish(self, run: Fts2) -> None:
        count = np.count_nonzero(run.quality & Quality.TRUNCATED.value)
        self.note = f"{count} pixels"
        if count and not self._repairs:
            run.context.warn(
                f"in {count} of {run.quality.size} pixels the burst is clipped; with band, "
                "repair_clipping=true rebuilds it"
            )

    def show(self, run: Fts2, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()
