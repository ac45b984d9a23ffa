"""The even grid and the sizes on it, by the Java engine's rules wherever it had one."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.steps.interferograms.scans import Scan

LEAST_DS_LENGTH = 8
_NEARLY_SYMMETRIC = 0.9


@dataclass(frozen=True)
class Grid:
    """Sample n of the grid is at `zero_cm + n * stride_cm`. The long side has positive n."""

    zero_cm: float
    stride_cm: float
    ds_length: int
    ss_length: int
    short_length: int
    """How much of the short side is transformed."""
    pcf_half_length: int
    double_sided: bool

    @property
    def step_cm(self) -> float:
        return abs(self.stride_cm)

    @property
    def spacing(self) -> float:
        """The distance between channels without zero fill, in cm-1."""
        return 1 / (2 * self.ss_length * self.step_cm)

    @property
    def zero_row(self) -> int:
        return max(self.ds_length, self.short_length + self.pcf_half_length)

    @property
    def opd_cm(self) -> NDArray[np.float64]:
        last = max(self.ds_length, self.ss_length + self.pcf_half_length)
        return self.zero_cm + self.stride_cm * np.arange(-self.zero_row, last + 1)

    def rows(self, before: int, after: int) -> slice:
        """The rows of the grid from n = -`before` to n = `after`."""
        return slice(self.zero_row - before, self.zero_row + after + 1)


def lay_out(
    scan: Scan, range_cm: tuple[float, float], zpd_cm: float, parameters: Parameters, any_step: bool
) -> Grid:
    """The grid has a typical scan's ends and mean step, and n = 0 is its last point up to ZPD.

    With `any_step`, n = 0 is at ZPD and the step shrinks a little, so that no OPD is given up to
    reach a length that transforms quickly.
    """
    low_cm, high_cm = range_cm
    step, wanted = scan.step, _wanted_length(parameters, scan.step)
    below, above = (zpd_cm - low_cm) / step, (high_cm - zpd_cm) / step
    flipped = min(above, wanted) < _NEARLY_SYMMETRIC * min(below, wanted)
    start, stride = (scan.position[-1], -step) if flipped else (scan.position[0], step)
    lattice_cm = start + stride * max(math.floor((zpd_cm - start) / stride + 1e-9), 0)
    sides = [
        max(math.floor(side / step + 1e-6), 0)
        for side in (lattice_cm - low_cm, high_cm - lattice_cm)
    ]
    short, long = reversed(sides) if flipped else sides
    ds_length = _ds_length(min(parameters.ds_length, short + 1, long + 1))
    _check_lengths(ds_length, short, long, parameters)

    is_forman = parameters.phase == "forman"
    pcf_half_length = min(parameters.pcf_half_length, ds_length) if is_forman else 0
    # The outer parts of the correction function are small, so they may overhang the scan.
    both = short - pcf_half_length // 4
    is_exact = any_step or parameters.max_opd is not None
    if is_exact:
        ss_length = min(wanted, long - pcf_half_length // 4)
    else:
        ss_length = _smooth_below(min(wanted, long + 1 - parameters.pcf_half_length))
    double = parameters.sides == "double" or (
        parameters.sides == "auto" and both >= _NEARLY_SYMMETRIC * ss_length
    )
    must_balance = parameters.sides == "double" or parameters.phase == "magnitude" or any_step
    if double and must_balance and both < ss_length:
        if both < 2:
            raise BadDataError("sides=double needs positions on both sides of zero path difference")
        ss_length = both if is_exact else _smooth_below(both)
    # A single-sided transform still balances the core on both sides, so that what is left of
    # the phase costs the continuum its square only.
    core_length = 0 if parameters.phase == "none" else ds_length - 1
    short_length = min(both, ss_length, both if double else core_length)

    if any_step and ss_length != parameters.ss_length:
        reach_cm = parameters.max_opd if ss_length == wanted else None
        quick = int(scipy.fft.next_fast_len(ss_length, real=True))
        stride = math.copysign((reach_cm or ss_length * step) / quick, stride)
        ss_length, short_length = quick, short_length * quick // ss_length
    # Without a phase fit, nothing else would take up the offset from the lattice.
    zero_cm = zpd_cm if any_step or parameters.phase == "none" else float(lattice_cm)
    return Grid(zero_cm, stride, ds_length, ss_length, short_length, pcf_half_length, double)


def _check_lengths(ds_length: int, short: int, long: int, parameters: Parameters) -> None:
    if ds_length < LEAST_DS_LENGTH and parameters.phase != "none":
        raise BadDataError(
            f"the scan is too short on one side: its positions reach {min(short, long)} samples "
            f"past zero path difference, and measuring the phase takes {LEAST_DS_LENGTH}; "
            "use phase=none if it is already symmetric"
        )
    if long <= parameters.pcf_half_length:
        raise BadDataError(
            f"the scan is too short: its positions reach {long} samples past zero path "
            f"difference, and pcf_half_length (pcfSize_h) alone takes {parameters.pcf_half_length}"
        )


def _wanted_length(parameters: Parameters, step_cm: float) -> int:
    length = parameters.ss_length or 2**62
    if parameters.max_opd is not None:
        length = min(length, math.floor(min(parameters.max_opd / step_cm, 2**62) + 1e-3))
        if length < 2:
            raise BadDataError(
                f"max_opd={parameters.max_opd:g} leaves too short a scan: samples are "
                f"{step_cm:g} cm apart"
            )
    return length


def _smooth_below(limit: int) -> int:
    """The largest product of twos, threes and fives that does not exceed `limit`."""
    return int(scipy.fft.prev_fast_len(limit, real=True))


def _ds_length(limit: int) -> int:
    """Like `_smooth_below`, with at most one factor of seven."""
    return max(_smooth_below(limit), 7 * _smooth_below(limit // 7) if limit >= 7 else 0)
