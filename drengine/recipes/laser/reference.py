"""Checks a dataset's laser arrays, and recovers the OPD of each of its records."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.parameters.kinds import LASER_RANGE_NM
from drengine.recipes.signal import Signal
from drengine.steps.lasers.recovery import Recovery, recover_opd

_SKIPPED_STEPS = 1.5


def uses_laser(dataset: Dataset, parameters: Parameters) -> bool:
    """Positions come first, unless a method is asked for by name."""
    return "laser" in dataset and ("position" not in dataset or parameters.opd_method != "auto")


def laser_wavelengths_nm(dataset: Dataset, parameters: Parameters) -> tuple[float, ...]:
    if parameters.laser_wavelength_nm:
        return parameters.laser_wavelength_nm
    if "laser_wavelength_nm" not in dataset:
        raise BadParameterError(
            f"{dataset.name} has a laser instead of positions, so laser_wavelength_nm is needed"
        )
    stored, (least, most) = dataset["laser_wavelength_nm"].ravel(), LASER_RANGE_NM
    is_plausible = stored.dtype.kind in "iuf" and ((least <= stored) & (stored <= most)).all()
    if not (is_plausible and 1 <= len(stored) <= 2):
        raise BadDataError(
            f"laser_wavelength_nm in {dataset.name} must be one or two wavelengths in nanometres, "
            f"not {stored.tolist()!s:.80}"
        )
    return tuple(map(float, stored))


def recover_records(
    dataset: Dataset, records: int, samples: int, wavelengths_nm: tuple[float, ...], method: str
) -> list[Recovery]:
    """A (scan, sample, y, x) signal has several records, which share a laser or have one each."""
    laser = np.asarray(dataset["laser"])
    fitting = [(*first, samples, *last) for first in ((), (records,)) for last in ((), (1,), (2,))]
    if laser.shape not in fitting or laser.dtype.kind not in "iuf":
        raise BadDataError(
            f"the laser must be real numbers of shape ({samples},) or ({samples}, 2), as the "
            f"signal has {samples} samples, not {laser.dtype} of shape {laser.shape}"
        )
    lasers = laser.reshape(1 if laser.shape in fitting[:3] else records, samples, -1)
    if len(wavelengths_nm) > lasers.shape[2]:
        raise BadParameterError("laser_wavelength_nm has two values, but the laser has one channel")
    skips = _skips(dataset, samples)
    recoveries = [
        recover_opd(one, (*wavelengths_nm, *wavelengths_nm)[:2], method) for one in lasers
    ]
    recoveries = [replace(one, breaks=one.breaks | skips) for one in recoveries]
    return recoveries * (records // len(recoveries))


def _skips(dataset: Dataset, samples: int) -> NDArray[np.bool_]:
    """The samples after which others were dropped, if there is a clock to show it."""
    if "time" not in dataset or dataset["time"].shape != (samples,):
        return np.zeros(samples, np.bool_)
    time = dataset["time"]
    if time.dtype.kind not in "iuf" or not time[-1] > time[0]:
        raise BadDataError("time must be numbers that rise from the first sample to the last")
    steps = np.diff(time.astype(np.float64))
    # Times are often rounded to fewer digits than a step needs.
    coarsest = max(np.nanquantile(steps[:: samples // 4099 + 1], 0.99), np.nanmean(steps))
    return np.append((steps > _SKIPPED_STEPS * coarsest) | (steps < 0), False)


def unbroken_opd_cm(
    dataset: Dataset, parameters: Parameters, signal: Signal
) -> NDArray[np.float64]:
    """(record, sample), zero in the middle, for recipes that need every sample where it is."""
    wavelengths_nm = laser_wavelengths_nm(dataset, parameters)
    recoveries = recover_records(
        dataset, signal.records, signal.samples, wavelengths_nm, parameters.opd_method
    )
    for recovery in recoveries:
        if recovery.breaks.any() or recovery.warnings:
            lost = f"its fringes are lost at sample {recovery.breaks.argmax()}"
            cause = recovery.warnings[0] if recovery.warnings else lost
            raise BadDataError(f"the laser of {dataset.name} cannot be trusted: {cause}")
    opd_cm = np.array([recovery.opd_cm for recovery in recoveries])
    return opd_cm - (opd_cm.min(axis=1) + opd_cm.max(axis=1))[:, np.newaxis] / 2
