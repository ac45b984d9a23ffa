"""The timeline steps that `fts2` can borrow from `spire`, before its own."""

from dataclasses import replace

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.cubes import OutputCube
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.prepared import Prepared
from drengine.recipes.product import step_records
from drengine.recipes.signal import open_signal
from drengine.recipes.tables import pixel_map
from drengine.runtime.threads import for_each
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.timelines.mending import Mending, checked_time_constants_s, mend


def mend_timelines(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Prepared | None:
    """None if none of them is asked for."""
    has_lag = "calibration" in files and "time_constant" in files["calibration"]
    if not (has_lag or parameters.wavelet_deglitch or parameters.repair_clipping):
        return None
    signal = open_signal(dataset)
    plans = [Mending(bool(parameters.wavelet_deglitch), bool(parameters.repair_clipping))]
    plans *= signal.cube.shape[1]
    if has_lag:
        rate_hz = _sample_rate_hz(dataset)
        constants_s = pixel_map(files["calibration"], "time_constant", signal.pixel_shape)
        constants_s = checked_time_constants_s(np.nan_to_num(constants_s))
        plans = [replace(plans[0], lag=(rate_hz, constant_s, 0, 0)) for constant_s in constants_s]
    cube = OutputCube(len(signal.cube), len(plans), np.float32, parameters.memory_limit)
    flags = np.zeros(len(plans), np.uint16)

    def mend_group(group: Indices) -> None:
        strip = signal.strip(group[np.newaxis])
        records = strip.cube[:, strip.groups[0]].reshape(signal.records, signal.samples, -1)
        block = np.full(records.shape, np.nan, np.float32)
        for record, lane in np.ndindex(signal.records, len(np.unique(group))):
            if mended := mend(records[record, :, lane], plans[group[lane]]):
                samples = np.where(mended.is_lost, np.nan, mended.samples - mended.samples.mean())
                block[record][:, group == group[lane]] = samples[:, np.newaxis]
                flags[group[lane]] |= mended.flags.value
        cube.store(group[np.newaxis], block.reshape(1, len(signal.cube), -1))

    groups = group_pixels(np.arange(len(plans)))
    for_each(groups, mend_group, parameters.threads, context.progress_between(0, 0))
    arrays = {**dataset.arrays, "signal": cube.values.reshape(dataset["signal"].shape)}
    steps = {
        "wavelet deglitch": parameters.wavelet_deglitch,
        "clipping repair": parameters.repair_clipping,
        "time-lag correction": has_lag,
    }
    return Prepared(replace(dataset, arrays=arrays), parameters, step_records(steps), flags)


def _sample_rate_hz(dataset: Dataset) -> float:
    step_s = Header(dataset.header).number("STEPTIME")
    if "time" in dataset and dataset["time"].dtype.kind in "iuf" and dataset["time"].size > 1:
        step_s = float(np.nanmedian(np.diff(dataset["time"].ravel())))
    if not (step_s and step_s > 0):
        raise BadDataError(
            "time_constant needs a rising 'time' in the input, or STEPTIME in its header"
        )
    return 1 / step_s
