"""Checks an input and presents it as a cube with its scans."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.recipes.context import Context
from drengine.recipes.signal import Signal
from drengine.steps.interferograms.scans import Scan, find_sweeps, whole_scans

_LEAST_STEP_CM, _LARGEST_STEP_CM = 1e-12, 1e9
"""Far beyond any instrument in any unit, and well within what float32 kernels can square."""
_LEAST_RELATIVE_STEP = 1e-12


@dataclass(frozen=True, eq=False)
class Recording:
    signal: Signal
    scans: list[Scan]
    """Forward ones first. Their positions are OPD in cm from the stated zero."""
    stubs: int
    """How many sweeps were too short or too fast to be scans."""

    @property
    def typical_scan(self) -> Scan:
        by_step = sorted(self.scans, key=lambda scan: (scan.step, scan.position[0]))
        return by_step[len(by_step) // 2]

    @cached_property
    def directions(self) -> list[slice]:
        """The one or two slices of `scans` that each go one way."""
        turn = sum(scan.forward for scan in self.scans)
        return [part for part in (slice(0, turn), slice(turn, None)) if self.scans[part]]

    @cached_property
    def time_order(self) -> NDArray[np.int64]:
        return np.argsort([scan.first_row for scan in self.scans])

    @property
    def range_cm(self) -> tuple[float, float]:
        """The OPD that every scan covers."""
        return (
            float(max(scan.position[0] for scan in self.scans)),
            float(min(scan.position[-1] for scan in self.scans)),
        )


def open_recording(
    dataset: Dataset, signal: Signal, stage_centre: float, opd_factor: float, context: Context
) -> Recording:
    """OPD in cm is `opd_factor * (position - stage_centre)`."""
    position, records, samples = _checked_positions(dataset, signal), signal.records, signal.samples

    def to_opd(sweep: Scan, record: int) -> Scan:
        opd_cm = _checked_opd_cm(sweep.position, stage_centre, opd_factor)
        return replace(sweep, rows=sweep.rows + record * samples, position=opd_cm)

    rows_of_positions = np.broadcast_to(position, (records, samples))
    sweeps = [
        to_opd(sweep, record)
        for record, positions in enumerate(rows_of_positions)
        for sweep in context.plan(find_sweeps, positions)
    ]
    scans = sorted(whole_scans(sweeps), key=lambda scan: not scan.forward)
    return Recording(signal, scans, len(sweeps) - len(scans))


def _checked_opd_cm(
    position: NDArray[np.float64], stage_centre: float, opd_factor: float
) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        opd_cm = opd_factor * (position - stage_centre)
        step_cm, reach_cm = np.diff(opd_cm).min(), np.abs(opd_cm).max()
    if not max(_LEAST_STEP_CM, _LEAST_RELATIVE_STEP * reach_cm) < step_cm < _LARGEST_STEP_CM:
        raise BadDataError(
            f"with stage_centre={stage_centre:g} and "
            f"opd_factor={opd_factor:g}, the positions give steps of {step_cm:g} cm at "
            f"an OPD of {reach_cm:g} cm, which cannot be right"
        )
    return opd_cm


def _checked_positions(dataset: Dataset, signal: Signal) -> NDArray[np.float64]:
    if "position" not in dataset:
        raise BadDataError(
            f"{dataset.name} has no positions: they belong in the array 'position', which in an "
            "NDF is MORE.JCMTSTATE.FTS_POS, or else a reference channel in 'laser'"
        )
    position = np.asarray(dataset["position"])
    if position.dtype.kind not in "iuf":
        raise BadDataError(f"the positions must be real numbers, not {position.dtype}")
    if position.shape not in ((signal.samples,), (signal.records, signal.samples)):
        is_transposed = position.size in signal.pixel_shape
        raise BadDataError(
            f"the positions have shape {position.shape}, but the signal, of shape "
            f"{dataset['signal'].shape}, has {signal.samples} samples"
            + ("; its samples belong on the first axis" if is_transposed else "")
        )
    return position.astype(np.float64)
