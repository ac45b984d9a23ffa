"""The timeline steps that `fts2` can borrow from `spire`, before its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.recipes.budget import Needs
from drengine.recipes.calibration_files import pixel_map
from drengine.recipes.cubes import OutputCube
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Stage
from drengine.recipes.stages.recover_opd import uses_laser
from drengine.steps.blocks import Indices
from drengine.steps.simd.lanes import LANES
from drengine.steps.timelines.mending import (
    WAVELET_PARAMETERS,
    Mending,
    checked_time_constants_s,
    mend,
    wavelets_of,
)

_MENDING_BYTES_PER_SAMPLE = 128


class MendTimelines(Stage[Reduction]):
    """On request, mends each pixel's samples in time: glitches with tails, clipping, and lag."""

    name = "timeline mending"
    parameters = ("wavelet_deglitch", *WAVELET_PARAMETERS, "repair_clipping", "calibration")
    parts = ("wavelet deglitch", "clipping repair", "time-lag correction")

    def applies(self, run: Reduction) -> bool:
        has_lag = "calibration" in run.files and "time_constant" in run.files["calibration"]
        # With a band and positions, a later stage rebuilds clipped samples better.
        is_later = run.parameters.band and not uses_laser(run.dataset, run.parameters)
        repairs = run.parameters.repair_clipping and not is_later
        wishes = run.parameters.wavelet_deglitch, repairs, has_lag
        self.part_notes = dict(zip(self.parts, wishes, strict=True))
        return any(wishes)

    def prepare(self, run: Reduction) -> None:
        signal, (samples, pixels) = run.signal, run.signal.cube.shape
        deglitches, repairs, has_lag = map(bool, self.part_notes.values())
        plans = [Mending(deglitches, repairs, wavelets=wavelets_of(run.parameters))] * pixels
        if has_lag:
            rate_hz = _sample_rate_hz(run.dataset)
            constants_s = pixel_map(run.files["calibration"], "time_constant", signal.pixel_shape)
            constants_s = checked_time_constants_s(np.nan_to_num(constants_s))
            plans = [
                replace(plans[0], lag=(rate_hz, one, 0, 0), restores_amplitude=True)
                for one in constants_s
            ]
        cube = OutputCube(samples, pixels, np.float32, run.budget)
        flags = np.zeros(pixels, np.uint16)

        def mend_strip(groups: Indices) -> None:
            columns, own = signal.columns(groups), np.unique(groups)
            mended = np.full((len(own), signal.records, signal.samples), np.nan, np.float32)
            for pixel, column, records in zip(own, columns.groups.flat, mended, strict=False):
                recorded = columns.cube[:, column].reshape(records.shape)
                for values, record in zip(recorded, records, strict=True):
                    if found := mend(values, plans[pixel]):
                        record[:] = found.samples - found.samples.mean()
                        record[found.is_lost] = np.nan
                        flags[pixel] |= found.flags.value
            cube.put_columns(own, mended.reshape(len(own), -1).T)

        needs = Needs(samples, (12 * LANES + _MENDING_BYTES_PER_SAMPLE) * samples)
        run.for_each_strip(np.arange(pixels), mend_strip, needs, 0)
        run.take(run.dataset, signal=cube.values.reshape(run.dataset["signal"].shape))
        run.input_flags |= flags

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return {"": run.dataset["signal"]}


def _sample_rate_hz(dataset: Dataset) -> float:
    step_s = Header(dataset.header).number("STEPTIME")
    if "time" in dataset and dataset["time"].dtype.kind in "iuf" and dataset["time"].size > 1:
        step_s = float(np.nanmedian(np.diff(dataset["time"].ravel())))
    if not (step_s and step_s > 0):
        raise BadDataError(
            "time_constant needs a rising 'time' in the input, or STEPTIME in its header"
        )
    return 1 / step_s
