"""The flowchart: recover the OPD, keep where it holds, choose a grid, and resample every pixel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.model.quality import Quality
from drengine.recipes.budget import Needs, share_out
from drengine.recipes.conditioning import searched_for_glitches
from drengine.recipes.context import Context
from drengine.recipes.cubes import OutputCube
from drengine.recipes.laser.reference import laser_wavelengths_nm, recover_records
from drengine.recipes.prepared import Prepared
from drengine.recipes.signal import Signal, open_signal
from drengine.runtime.threads import for_each
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.interferograms.deglitch import even_stencils, remove_glitches
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.lasers.recovery import Recovery, intact_runs
from drengine.steps.lasers.regrid import (
    FLAT_SHARE,
    arrival_times,
    decimate,
    lowpass_taps,
    sample_at,
    sweeps_of,
)
from drengine.steps.simd.lanes import LANES, Block

_NYQUIST_OVER_BAND = 1.6
_LEAST_POINTS = 32
_SPEED_SAMPLES = 4
_BLOCKS_IN_HAND = 3
_SHARED_BYTES_PER_SAMPLE = 80


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The samples of one record over which the fringes were counted without a break."""

    rows: Indices
    opd_cm: Floats
    sweeps: list[tuple[Floats, Floats]]
    """For each: the OPD of its grid points in the order passed, and the times of a finer grid."""


def regrid(dataset: Dataset, parameters: Parameters, context: Context) -> Prepared:
    signal, wavelengths_nm = open_signal(dataset), laser_wavelengths_nm(dataset, parameters)
    recoveries = recover_records(
        dataset, signal.records, signal.samples, wavelengths_nm, parameters.opd_method
    )
    runs = [_run_with_the_burst(signal, number, one) for number, one in enumerate(recoveries)]
    opd_cm = np.full((signal.records, signal.samples), np.nan)
    for record, recovery, run in zip(opd_cm, recoveries, runs, strict=True):
        record[run] = recovery.opd_cm[run]
        record[run] -= (record[run].min() + record[run].max()) / 2
    if signal.records > 1 and recoveries[0].opd_cm is not recoveries[1].opd_cm:
        _align_bursts(signal, runs, opd_cm)

    step_cm, factor = _choose_grid(opd_cm[0, runs[0]], wavelengths_nm[0], parameters)
    stretches = [
        _stretch(number * signal.samples, run, opd_cm[number, run], step_cm, factor)
        for number, run in enumerate(runs)
    ]
    cube, flags = _resample(signal, stretches, step_cm, factor, parameters, context)

    warnings = list(dict.fromkeys(_warnings(recoveries, runs, signal.samples)))
    flags |= Quality.POOR_REFERENCE.value * bool(warnings)
    flat_to = FLAT_SHARE / (2 * step_cm)
    grid = f"step {step_cm:g} cm" + (f", true up to {flat_to:.5g} cm-1" if factor > 1 else "")
    steps = [
        StepRecord("OPD recovery", True, "; ".join((_summary(recoveries[0]), *warnings))),
        StepRecord("regridding", True, grid),
    ]
    for message in f"OPD from the laser: {_summary(recoveries[0])}; {grid}", *warnings:
        context.on_message(message)
    position = np.concatenate([points for one in stretches for points, _ in one.sweeps])
    arrays = {"signal": cube.reshape((len(position), *signal.pixel_shape)), "position": position}
    settled = {"laser_wavelength_nm": wavelengths_nm, "stage_centre": 0.0, "opd_factor": 1.0}
    return Prepared(
        replace(dataset, arrays=arrays),
        parameters.model_copy(update=settled),
        steps,
        flags,
        opd_cm if dataset["signal"].ndim == 4 else opd_cm[0],
    )


def _summary(recovery: Recovery) -> str:
    return f"{recovery.method}, {recovery.note}"


def _warnings(recoveries: list[Recovery], runs: list[slice], samples: int) -> Iterator[str]:
    for recovery, run in zip(recoveries, runs, strict=True):
        yield from recovery.warnings
        if run.stop - run.start < samples:
            yield (
                f"the laser's fringes were lost or the mirror stood still, so only samples "
                f"{run.start} to {run.stop - 1} of {samples} are used"
            )


def _swing(signal: Signal, rows: Indices) -> Floats:
    """How far a few pixels are from their level at each sample. A lone glitch does not count."""
    picked = signal.live[:: len(signal.live) // LANES + 1] if len(signal.live) else np.arange(1)
    [block], _ = signal.strip(group_pixels(picked)[:1]).rows(rows)
    power = np.nansum(np.square(block[:, : len(picked)], dtype=np.float64), axis=1)
    return np.minimum(np.minimum(np.roll(power, 1), np.roll(power, -1)), power)


def _run_with_the_burst(signal: Signal, record: int, recovery: Recovery) -> slice:
    """Beyond a break the OPD has an unknown offset, so only one stretch can be used."""
    runs = intact_runs(recovery.breaks)
    if runs == [slice(0, signal.samples)]:
        return runs[0]
    swing = _swing(signal, record * signal.samples + np.arange(signal.samples))
    return max(runs, key=lambda run: swing[run].sum())


def _align_bursts(signal: Signal, runs: list[slice], opd_cm: Floats) -> None:
    """Records with lasers of their own share no zero. The phase correction does the rest."""
    bursts_cm = [
        opd_cm[number, run][_swing(signal, number * signal.samples + np.r_[run]).argmax()]
        for number, run in enumerate(runs)
    ]
    opd_cm -= np.subtract(bursts_cm, bursts_cm[0])[:, np.newaxis]


def _choose_grid(opd_cm: Floats, wavelength_nm: float, parameters: Parameters) -> tuple[float, int]:
    """The step, and into how many parts it is cut for the filter to see every recorded sample."""
    starts = np.arange(0, len(opd_cm) - _SPEED_SAMPLES, len(opd_cm) // 4099 + 1)
    speeds_cm = np.sort(np.abs(opd_cm[starts + _SPEED_SAMPLES] - opd_cm[starts])) / _SPEED_SAMPLES
    # Shares of the distance rather than of the time, so that rests do not count.
    distance = np.cumsum(speeds_cm) / speeds_cm.sum()
    slow_cm, usual_cm = speeds_cm[np.searchsorted(distance, (0.15, 0.5))]
    nyquist = _NYQUIST_OVER_BAND * parameters.band[1] if parameters.band else 1e7 / wavelength_nm
    step_cm = 1 / (2 * nyquist)
    if step_cm <= usual_cm:
        return float(usual_cm), 1
    return step_cm, math.ceil(step_cm / max(slow_cm, usual_cm / 3))


def _stretch(first_row: int, run: slice, opd_cm: Floats, step_cm: float, factor: int) -> _Stretch:
    sweeps = []
    for sweep in sweeps_of(opd_cm):
        sign = 1 if opd_cm[sweep][-1] > opd_cm[sweep][0] else -1
        rising = sign * opd_cm[sweep]
        points = step_cm * np.arange(np.ceil(rising[0] / step_cm), rising[-1] / step_cm)
        if len(points) >= _LEAST_POINTS:
            count = (len(points) - 1) * factor + 1
            times = sweep.start + arrival_times(rising, points[0], step_cm / factor, count)
            sweeps.append((sign * points, times))
    if not sweeps:
        raise BadDataError(
            f"the laser shows only {np.ptp(opd_cm):g} cm of OPD, which is too short a scan for a "
            f"grid of {step_cm:g} cm; check laser_wavelength_nm and band"
        )
    return _Stretch(first_row + np.arange(run.start, run.stop), opd_cm, sweeps)


def _resample(
    signal: Signal,
    stretches: list[_Stretch],
    step_cm: float,
    factor: int,
    parameters: Parameters,
    context: Context,
) -> tuple[Any, NDArray[np.uint16]]:
    """Gaps and glitches are mended first, since the filter would smear them."""
    taps, pixels = lowpass_taps(factor), signal.cube.shape[1]
    rows = sum(len(points) for stretch in stretches for points, _ in stretch.sweeps)
    cube = OutputCube(rows, pixels, np.float32, parameters.memory_limit)
    flags, clock = np.zeros(pixels, np.uint16), np.arange(signal.samples, dtype=np.float64)
    searches = [_searched(signal, stretch, step_cm, parameters) for stretch in stretches]
    stencils = context.plan(even_stencils, signal.samples)

    def resample_strip(groups: Indices) -> None:
        strip, pieces = signal.strip(groups), list[list[Block]]([] for _ in groups)
        for stretch, searched in zip(stretches, searches, strict=True):
            blocks, resolutions = strip.rows(stretch.rows)
            for group, block, resolution, own in zip(
                groups, blocks, resolutions, pieces, strict=True
            ):
                found = repair_block(block, clock)
                if searched.any():
                    found |= remove_glitches(
                        block, stencils[: len(block)], searched, 0.0, resolution
                    )
                flags[group] |= found & ~np.uint16(Quality.DEAD)
                own += [
                    decimate(sample_at(block, times), taps, factor) for _, times in stretch.sweeps
                ]
        cube.store(groups, [np.concatenate(own) for own in pieces])

    block_bytes = _BLOCKS_IN_HAND * 4 * LANES * signal.samples
    needs = Needs(signal.samples, block_bytes, _SHARED_BYTES_PER_SAMPLE * len(signal.cube))
    work = share_out(signal.live, needs, parameters)
    for_each(work.strips, resample_strip, work.threads, context.progress_between(0, 0))
    cube.blank(~np.isin(np.arange(pixels), signal.live))
    return cube.values, flags


def _searched(
    signal: Signal, stretch: _Stretch, step_cm: float, parameters: Parameters
) -> NDArray[np.bool_]:
    """The samples in which to look for glitches."""
    if parameters.deglitch not in (1, 2):
        return np.full(len(stretch.rows), parameters.deglitch == 3)
    burst_cm = stretch.opd_cm[_swing(signal, stretch.rows).argmax()]
    core_cm = parameters.ds_length * step_cm
    return searched_for_glitches(stretch.opd_cm - burst_cm, core_cm, parameters.deglitch)
