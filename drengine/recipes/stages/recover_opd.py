"""Inputs that have a reference laser instead of positions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy

from drengine.model.arrays import Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.parameters.kinds import LASER_RANGE_NM
from drengine.model.quality import Quality
from drengine.recipes.reduction import Reduction
from drengine.recipes.signal import Signal
from drengine.recipes.stage import Stage
from drengine.recipes.stages.merge_clocks import checked_clock, mechanism_timeline
from drengine.steps.lasers.channel import Windows
from drengine.steps.lasers.recovery import Recovery, intact_runs, recover_opd

_BYTES_PER_SAMPLE = 200
"""For the method that needs most."""
_SKIPPED_STEPS = 1.5
_SLIGHT_LOSS = 0.02
"""Of the samples, as when the mirror starts and stops."""


class RecoverUnbrokenOpd(Stage[Reduction]):
    """Counts a reference laser's fringes to give each sample's OPD. They must never be lost."""

    name = "OPD recovery"
    parameters: ClassVar[tuple[str, ...]] = (
        *("laser_wavelength_nm", "opd_method"),
        *(f"laser_{name}" for name in Windows._fields),
    )

    def applies(self, run: Reduction) -> bool:
        return uses_laser(run.dataset, run.parameters)

    def prepare(self, run: Reduction) -> None:
        require_room(run)
        run.laser_opd_cm = unbroken_opd_cm(run.dataset, run.signal, run.parameters)

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return {"": run.laser_opd_cm}


class RecoverOpd(RecoverUnbrokenOpd):
    """Counts a reference laser's fringes to give each sample's OPD, as far as they hold."""

    parameters = (*RecoverUnbrokenOpd.parameters, "keep_opd")
    variants = ({"opd_method": "hilbert"},)

    def prepare(self, run: Reduction) -> None:
        require_room(run)
        signal, warnings, remarks = run.signal, dict[str, None](), dict[str, None]()
        run.settle(laser_wavelength_nm=_wavelengths_nm(run.dataset, run.parameters))
        recoveries = _recover_records(run.dataset, signal, run.parameters)
        run.laser_opd_cm = opd_cm = np.full((signal.records, signal.samples), np.nan)
        for number, (record, recovery) in enumerate(zip(opd_cm, recoveries, strict=True)):
            used = _stretch_with_the_burst(signal, number, recovery)
            record[used] = recovery.opd_cm[used]
            record[used] -= (record[used].min() + record[used].max()) / 2
            warnings |= dict.fromkeys(recovery.warnings)
            if used.stop - used.start < signal.samples:
                lost = (
                    f"the laser's fringes were lost or the mirror stood still, so only samples "
                    f"{used.start} to {used.stop - 1} of {signal.samples} are used"
                )
                is_slight = used.stop - used.start > (1 - _SLIGHT_LOSS) * signal.samples
                (remarks if is_slight else warnings)[lost] = None
        if signal.records > 1 and recoveries[0].opd_cm is not recoveries[1].opd_cm:
            # Records with lasers of their own share no zero. The phase correction does the rest.
            bursts_cm = np.array([burst_cm(signal, n, record) for n, record in enumerate(opd_cm)])
            opd_cm -= (bursts_cm - bursts_cm[0])[:, np.newaxis]

        summary = f"{recoveries[0].method}, {recoveries[0].note}"
        run.say(f"OPD from the laser: {summary}")
        self.note = "; ".join((summary, *map(run.say, remarks), *warnings))
        for warning in warnings:
            run.context.warn(warning)
        run.input_flags |= Quality.POOR_REFERENCE.value * bool(warnings)
        if run.parameters.keep_opd:
            run.arrays["opd"] = opd_cm if run.dataset["signal"].ndim == 4 else opd_cm[0]
            run.units["opd"] = "cm"


def require_room(run: Reduction) -> None:
    samples = max(len(run.signal.cube), *run.dataset["laser"].shape[:1], 0)
    run.require("counting the laser's fringes", _BYTES_PER_SAMPLE * samples)


def uses_laser(dataset: Dataset, parameters: Parameters) -> bool:
    """Positions come first, unless a method is asked for by name."""
    return "laser" in dataset and ("position" not in dataset or parameters.opd_method != "auto")


def unbroken_opd_cm(dataset: Dataset, signal: Signal, parameters: Parameters) -> Floats:
    """(record, sample), zero in the middle. NaN where a laser with its own clock was not read."""
    recoveries = _recover_records(dataset, signal, parameters)
    for recovery in recoveries:
        if recovery.breaks.any() or recovery.warnings:
            lost = f"its fringes are lost at sample {recovery.breaks.argmax()}"
            cause = recovery.warnings[0] if recovery.warnings else lost
            raise BadDataError(f"the laser of {dataset.name} cannot be trusted: {cause}")
    opd_cm = np.array([recovery.opd_cm for recovery in recoveries])
    return opd_cm - (np.nanmin(opd_cm, axis=1) + np.nanmax(opd_cm, axis=1))[:, np.newaxis] / 2


def burst_cm(signal: Signal, record: int, opd_cm: Floats) -> float:
    rows = np.flatnonzero(np.isfinite(opd_cm))
    return float(opd_cm[rows][signal.swing(record * signal.samples + rows).argmax()])


def _stretch_with_the_burst(signal: Signal, record: int, recovery: Recovery) -> slice:
    """Beyond a break the OPD has an unknown offset, so only one stretch can be used."""
    runs = intact_runs(recovery.breaks | np.isnan(recovery.opd_cm))
    if runs == [slice(0, signal.samples)]:
        return runs[0]
    swing = signal.swing(record * signal.samples + np.arange(signal.samples))
    return max(runs, key=lambda run: swing[run].sum())


def _wavelengths_nm(dataset: Dataset, parameters: Parameters) -> tuple[float, ...]:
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


def _recover_records(dataset: Dataset, signal: Signal, parameters: Parameters) -> list[Recovery]:
    """A (scan, sample, y, x) signal has several records, which share a laser or have one each."""
    laser, records, samples = np.asarray(dataset["laser"]), signal.records, signal.samples
    clock = "position_time" if _has_own_clock(dataset, signal) else "time"
    samples = samples if clock == "time" else len(laser)
    wavelengths_nm, method = _wavelengths_nm(dataset, parameters), parameters.opd_method
    fitting = [(*first, samples, *last) for first in ((), (records,)) for last in ((), (1,), (2,))]
    if laser.shape not in fitting or laser.dtype.kind not in "iuf":
        raise BadDataError(
            f"the laser must be real numbers of shape ({samples},) or ({samples}, 2), as the "
            f"signal has {samples} samples, not {laser.dtype} of shape {laser.shape}"
        )
    lasers = laser.reshape(1 if laser.shape in fitting[:3] else records, samples, -1)
    if len(wavelengths_nm) > lasers.shape[2]:
        raise BadParameterError("laser_wavelength_nm has two values, but the laser has one channel")
    skips = _skips(dataset, clock, samples)
    windows = Windows(*(getattr(parameters, f"laser_{name}") for name in Windows._fields))
    recoveries = [
        recover_opd(one, (*wavelengths_nm, *wavelengths_nm)[:2], method, windows) for one in lasers
    ]
    recoveries = [replace(one, breaks=one.breaks | skips) for one in recoveries]
    if clock != "time":
        time_s = checked_clock(dataset, "time", signal.samples)
        recoveries = [_at_times(one, dataset, time_s) for one in recoveries]
    return recoveries * (records // len(recoveries))


def _has_own_clock(dataset: Dataset, signal: Signal) -> bool:
    """`position_time` is the laser's, unless there are positions and the laser fits the signal."""
    length = dataset["laser"].shape[:1]
    if "position_time" not in dataset or dataset["position_time"].shape != length:
        return False
    return "position" not in dataset or length != (signal.samples,)


def _at_times(recovery: Recovery, dataset: Dataset, time_s: Floats) -> Recovery:
    track = {"position": recovery.opd_cm, "position_time": dataset["position_time"]}
    opd_cm, clock_s = mechanism_timeline(Dataset(track), time_s)
    spline = scipy.interpolate.CubicSpline(clock_s, opd_cm, extrapolate=False)
    is_inside = (time_s[0] <= clock_s) & (clock_s <= time_s[-1])
    breaks = np.interp(time_s, clock_s, recovery.breaks, 0, 0) > 0
    breaks[np.searchsorted(time_s, clock_s[recovery.breaks & is_inside])] = True
    return replace(recovery, opd_cm=spline(time_s), breaks=breaks)


def _skips(dataset: Dataset, clock: str, samples: int) -> Mask:
    """The samples after which others were dropped, if there is a clock to show it."""
    if clock not in dataset or dataset[clock].shape != (samples,):
        return np.zeros(samples, np.bool_)
    time = dataset[clock]
    if time.dtype.kind not in "iuf" or not time[-1] > time[0]:
        raise BadDataError(f"{clock} must be numbers that rise from the first sample to the last")
    steps = np.diff(time.astype(np.float64))
    # Times are often rounded to fewer digits than a step needs.
    coarsest = max(np.nanquantile(steps[:: samples // 4099 + 1], 0.99), np.nanmean(steps))
    return np.append((steps > _SKIPPED_STEPS * coarsest) | (steps < 0), False)
