"""The first stage of every strip."""

import numpy as np

from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.deglitch import sample_resolution

_PLAN_BYTES_PER_SAMPLE = 200
_LOOK_BYTES_PER_SAMPLE = 250
"""What is kept of the search for the burst."""
_BYTES_PER_PIXEL, _BYTES_PER_PIXEL_AND_SCAN = 400, 8


class ReadScans(PixelStage[ScanReduction, Strip]):
    """Takes each scan's samples from the recording, in order of rising OPD."""

    name = "reading"

    def prepare(self, run: ScanReduction) -> None:
        samples, pixels = run.recording.signal.cube.shape
        run.needs.samples = samples
        run.needs.add_rows(samples)
        lengths = [len(scan.rows) for scan in run.recording.scans]
        run.needs.shared_bytes += (
            _PLAN_BYTES_PER_SAMPLE * sum(lengths)
            + _LOOK_BYTES_PER_SAMPLE * max(lengths)
            + (_BYTES_PER_PIXEL + _BYTES_PER_PIXEL_AND_SCAN * len(lengths)) * pixels
        )

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        columns = run.recording.signal.columns(strip.groups)
        for scan in run.recording.scans:
            blocks, levels = columns.levelled(scan)
            strip.samples.append(blocks)
            strip.levels.append(levels)
        strip.resolutions = [*sample_resolution(columns.cube.dtype, np.array(strip.levels))]
        strip.scan_flags = np.zeros((len(strip.samples), *strip.groups.shape), np.uint16)

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.take_as_recorded()
