"""Checks an input and presents it as a cube with its scans."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.spilled import SpilledArray, as_array, slabs
from drengine.recipes.context import Context
from drengine.recipes.fts2.instrument import Instrument
from drengine.steps.blocks import Cube, Indices, as_cube, find_live, gather
from drengine.steps.deglitch import sample_resolution
from drengine.steps.scans import Scan, find_sweeps, whole_scans
from drengine.steps.simd.lanes import Blocks

_LEAST_STEP_CM, _LARGEST_STEP_CM = 1e-12, 1e9
"""Far beyond any instrument in any unit, and well within what float32 kernels can square."""
_LEAST_RELATIVE_STEP = 1e-12


@dataclass(frozen=True, eq=False)
class Strip:
    """A few groups of pixels, as columns of a cube in memory."""

    cube: Cube
    groups: Indices

    def samples(self, scan: Scan) -> tuple[Blocks, Blocks]:
        """One scan as a block for each group, and the resolution of each."""
        blocks, levels = gather(self.cube, scan.rows, self.groups)
        if len(scan.blanks):
            blocks[:, scan.blanks] = np.nan
        return blocks, sample_resolution(self.cube.dtype, levels)


@dataclass(frozen=True, eq=False)
class Recording:
    cube: Cube | SpilledArray
    pixel_shape: tuple[int, ...]
    live: Indices
    scans: list[Scan]
    """Forward ones first. Their positions are OPD in cm from the stated zero."""
    stubs: int
    """How many sweeps were too short or too fast to be scans."""

    @property
    def typical_scan(self) -> Scan:
        return sorted(self.scans, key=lambda scan: (scan.step, scan.position[0]))[
            len(self.scans) // 2
        ]

    @property
    def directions(self) -> list[slice]:
        """The one or two slices of `scans` that each go one way."""
        turn = sum(scan.forward for scan in self.scans)
        return [part for part in (slice(0, turn), slice(turn, None)) if self.scans[part]]

    @property
    def range_cm(self) -> tuple[float, float]:
        """The OPD that every scan covers."""
        return (
            float(max(scan.position[0] for scan in self.scans)),
            float(min(scan.position[-1] for scan in self.scans)),
        )

    def strip(self, groups: Indices) -> Strip:
        if isinstance(self.cube, SpilledArray):
            columns = as_cube(self.cube.get_columns(groups.ravel()))
            return Strip(columns, np.arange(groups.size).reshape(groups.shape))
        return Strip(self.cube, groups)


def open_recording(dataset: Dataset, instrument: Instrument, context: Context) -> Recording:
    signal, position = _checked_arrays(dataset)
    records, samples, *pixel_shape = signal.shape if signal.ndim == 4 else (1, *signal.shape)
    cube: Any = signal.reshape((records * samples, math.prod(pixel_shape)))
    if not isinstance(cube, SpilledArray):
        cube = as_cube(cube)

    def to_opd(sweep: Scan, record: int) -> Scan:
        opd_cm = _checked_opd_cm(sweep.position, instrument)
        return replace(sweep, rows=sweep.rows + record * samples, position=opd_cm)

    rows_of_positions = np.broadcast_to(position, (records, samples))
    sweeps = [
        to_opd(sweep, record)
        for record, positions in enumerate(rows_of_positions)
        for sweep in context.plan(find_sweeps, positions)
    ]
    scans = sorted(whole_scans(sweeps), key=lambda scan: not scan.forward)
    live = find_live((as_cube(slab) for _, slab in slabs(cube)), cube.shape[1])
    return Recording(cube, tuple(pixel_shape), live, scans, len(sweeps) - len(scans))


def _checked_opd_cm(position: NDArray[np.float64], instrument: Instrument) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        opd_cm = instrument.opd_factor * (position - instrument.stage_centre)
        step_cm, reach_cm = np.diff(opd_cm).min(), np.abs(opd_cm).max()
    if not max(_LEAST_STEP_CM, _LEAST_RELATIVE_STEP * reach_cm) < step_cm < _LARGEST_STEP_CM:
        raise BadDataError(
            f"with stage_centre={instrument.stage_centre:g} and "
            f"opd_factor={instrument.opd_factor:g}, the positions give steps of {step_cm:g} cm at "
            f"an OPD of {reach_cm:g} cm, which cannot be right"
        )
    return opd_cm


def _checked_arrays(dataset: Dataset) -> tuple[NDArray[np.generic], NDArray[np.float64]]:
    if "signal" not in dataset and "spectrum" in dataset:
        raise BadDataError(f"{dataset.name} is already a spectrum")
    signal = as_array(dataset["signal"])
    if "position" not in dataset:
        raise BadDataError(
            f"{dataset.name} has no positions: they belong in the array 'position', which in an "
            "NDF is MORE.JCMTSTATE.FTS_POS"
        )
    position = np.asarray(dataset["position"])
    for name, values in ("signal", signal), ("positions", position):
        if values.dtype.kind not in "iuf":
            raise BadDataError(f"the {name} must be real numbers, not {values.dtype}")
    if not 1 <= signal.ndim <= 4 or signal.size == 0:
        raise BadDataError(
            "the signal must be (sample), (sample, detector), (sample, y, x) or "
            f"(scan, sample, y, x), not shape {signal.shape}"
        )
    fitting = [signal.shape[1:2], signal.shape[:2]] if signal.ndim == 4 else [signal.shape[:1]]
    if position.shape not in fitting:
        raise BadDataError(
            f"the positions have shape {position.shape}, but the signal, of shape "
            f"{signal.shape}, has {fitting[0][0]} samples"
        )
    return signal, position.astype(np.float64)
