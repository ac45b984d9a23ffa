"""After a laser's fringes are counted: from even steps of time to even steps of OPD."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.budget import Needs
from drengine.recipes.cubes import OutputCube
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Stage
from drengine.recipes.stages.deglitch import searched_for_glitches
from drengine.recipes.stages.recover_opd import burst_cm
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.deglitch import deglitch_blocks, even_stencils
from drengine.steps.interferograms.repair import repair_blocks
from drengine.steps.lasers.regrid import (
    FLAT_SHARE,
    choose_step,
    decimate,
    grid_passages,
    lowpass_taps,
    sample_at,
)
from drengine.steps.simd.lanes import LANES, Block

_NYQUIST_OVER_BAND = 1.6
_BLOCKS_IN_HAND = 3
_SHARED_BYTES_PER_SAMPLE = 80


class _Stretch(NamedTuple):
    """The samples of one record over which the fringes were counted without a break."""

    rows: Indices
    searched: Mask
    """For glitches."""
    sweeps: list[tuple[Floats, Floats]]
    """See `grid_passages`."""


class Regrid(Stage[Reduction]):
    """Resamples each pixel at even steps of the laser's OPD, filtered so that no noise folds in."""

    name = "regridding"
    parameters = ("band", "deglitch")

    def applies(self, run: Reduction) -> bool:
        return run.laser_opd_cm is not None

    def prepare(self, run: Reduction) -> None:
        opd_cm, band, lasers_nm = (
            run.laser_opd_cm,
            run.given.band,
            run.parameters.laser_wavelength_nm,
        )
        assert opd_cm is not None and lasers_nm
        nyquist = _NYQUIST_OVER_BAND * band[1] if band else 1e7 / lasers_nm[0]
        step_cm, factor = choose_step(opd_cm[0, np.isfinite(opd_cm[0])], nyquist)
        stretches = [_stretch(run, n, record, step_cm, factor) for n, record in enumerate(opd_cm)]
        position = np.concatenate([points for one in stretches for points, _ in one.sweeps])
        cube = _resample(run, stretches, len(position), factor)
        signal = cube.reshape((len(position), *run.signal.pixel_shape))
        run.take(replace(run.dataset, arrays={"signal": signal, "position": position}))
        run.settle(stage_centre=0.0, opd_factor=1.0)
        self.note = f"step {step_cm:g} cm"
        self.note += f", true up to {FLAT_SHARE / (2 * step_cm):.5g} cm-1" if factor > 1 else ""
        run.say(f"regridded: {self.note}")

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return {"": run.dataset["signal"], "opd": run.dataset["position"]}


def _stretch(run: Reduction, record: int, opd_cm: Floats, step_cm: float, factor: int) -> _Stretch:
    rows, choice = np.flatnonzero(np.isfinite(opd_cm)), run.parameters.deglitch
    if not (sweeps := grid_passages(opd_cm[rows], step_cm, factor)):
        raise BadDataError(
            f"the laser shows only {np.ptp(opd_cm[rows]):g} cm of OPD, which is too short a scan "
            f"for a grid of {step_cm:g} cm; check laser_wavelength_nm and band"
        )
    zpd_cm = burst_cm(run.signal, record, opd_cm) if choice in (1, 2) else 0.0
    core_cm = run.parameters.ds_length * step_cm
    searched = searched_for_glitches(opd_cm[rows] - zpd_cm, core_cm, choice)
    return _Stretch(record * run.signal.samples + rows, searched, sweeps)


def _resample(run: Reduction, stretches: list[_Stretch], length: int, factor: int) -> Any:
    """Gaps and glitches are mended first, since the filter would smear them."""
    signal, taps, pixels = run.signal, lowpass_taps(factor), run.signal.cube.shape[1]
    cube = OutputCube(length, pixels, np.float32, run.parameters.memory_limit)
    flags, clock = np.zeros(pixels, np.uint16), np.arange(signal.samples, dtype=np.float64)
    stencils = run.context.plan(even_stencils, signal.samples)

    def resample_strip(groups: Indices) -> None:
        columns, pieces = signal.columns(groups), list[list[Block]]([] for _ in groups)
        found = np.zeros(groups.shape, np.uint16)
        for rows, searched, sweeps in stretches:
            blocks, resolutions = columns.rows(rows)
            repair_blocks(blocks, clock, found)
            if searched.any():
                deglitch_blocks(blocks, stencils[: len(rows)], searched, 0.0, resolutions, found)
            for block, own in zip(blocks, pieces, strict=True):
                own += [decimate(sample_at(block, times), taps, factor) for _, times in sweeps]
        flags[groups] = found & ~np.uint16(Quality.DEAD)
        cube.store(groups, [np.concatenate(own) for own in pieces])

    block_bytes = _BLOCKS_IN_HAND * 4 * LANES * signal.samples
    needs = Needs(signal.samples, block_bytes, _SHARED_BYTES_PER_SAMPLE * len(signal.cube))
    run.for_each_strip(signal.live, resample_strip, needs, until=0)
    cube.blank(~np.isin(np.arange(pixels), signal.live))
    run.input_flags |= flags
    return cube.values
