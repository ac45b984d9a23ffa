"""Checks an input and presents it as a cube with its scans."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.recipes.fts2.instrument import Instrument
from drengine.steps.blocks import Cube, Flags, Indices, as_cube, find_live, gather
from drengine.steps.deglitch import sample_resolution
from drengine.steps.repair import repair_block
from drengine.steps.scans import Scan, find_sweeps, whole_scans
from drengine.steps.simd.lanes import Block


@dataclass(frozen=True, eq=False)
class Recording:
    cube: Cube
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

    def samples(self, scan: Scan, pixels: Indices) -> tuple[Block, Flags, Block]:
        """One scan of a block with what was missing repaired, its flags, and its resolution."""
        block, levels = gather(self.cube, scan.rows, pixels)
        if len(scan.blanks):
            block[scan.blanks] = np.nan
        flags = repair_block(block, scan.position)
        return block, flags, sample_resolution(self.cube.dtype, levels)


def open_recording(dataset: Dataset, instrument: Instrument) -> Recording:
    signal, position = _checked_arrays(dataset)
    if signal.ndim < 4:
        signal = signal[np.newaxis]
    records, samples = signal.shape[:2]
    cube = as_cube(signal.reshape(records * samples, -1))

    def to_opd(sweep: Scan, record: int) -> Scan:
        opd_cm = instrument.opd_factor * (sweep.position - instrument.stage_centre)
        return replace(sweep, rows=sweep.rows + record * samples, position=opd_cm)

    rows_of_positions = np.broadcast_to(position, (records, samples))
    sweeps = [
        to_opd(sweep, record)
        for record, positions in enumerate(rows_of_positions)
        for sweep in find_sweeps(positions)
    ]
    scans = sorted(whole_scans(sweeps), key=lambda scan: not scan.forward)
    return Recording(cube, signal.shape[2:], find_live(cube), scans, len(sweeps) - len(scans))


def _checked_arrays(dataset: Dataset) -> tuple[NDArray[np.generic], NDArray[np.float64]]:
    if "signal" not in dataset and "spectrum" in dataset:
        raise BadDataError(f"{dataset.name} is already a spectrum")
    signal = np.asarray(dataset["signal"])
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
