"""The even grid and the sizes on it, by the Java engine's rules wherever it had one."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.steps.scans import Scan

LEAST_DS_LENGTH = 8
_NEARLY_SYMMETRIC = 0.9


@dataclass(frozen=True)
class Geometry:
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
    def grid_cm(self) -> NDArray[np.float64]:
        last = max(self.ds_length, self.ss_length + self.pcf_half_length)
        return self.zero_cm + self.stride_cm * np.arange(-self.zero_row, last + 1)

    def rows(self, before: int, after: int) -> slice:
        """The rows of the grid from n = -`before` to n = `after`."""
        return slice(self.zero_row - before, self.zero_row + after + 1)


def lay_out(scan: Scan, zpd_cm: float, parameters: Parameters) -> Geometry:
    """As many grid points as samples, between the same ends; n = 0 is the last up to ZPD."""
    step, wanted = scan.step, _wanted_length(parameters, scan.step)
    below, above = (zpd_cm - scan.position[0]) / step, (scan.position[-1] - zpd_cm) / step
    flipped = min(above, wanted) < _NEARLY_SYMMETRIC * min(below, wanted)
    start, stride = (scan.position[-1], -step) if flipped else (scan.position[0], step)
    short = min(max(math.floor((zpd_cm - start) / stride + 1e-9), 0), scan.count - 1)
    zero_cm, long = start + short * stride, scan.count - 1 - short
    if parameters.phase == "none":
        zero_cm = zpd_cm  # No fit will take up the rest of the offset.

    ds_length = _ds_length(min(parameters.ds_length, short + 1, long + 1))
    if ds_length < LEAST_DS_LENGTH and parameters.phase != "none":
        raise BadDataError(
            f"the scan is too short on one side: its positions reach {min(short, long)} samples "
            f"past zero path difference, and measuring the phase takes {LEAST_DS_LENGTH}; "
            "use phase=none if it is already symmetric"
        )
    usable = long + 1 - parameters.pcf_half_length
    if usable < 2:
        raise BadDataError(
            f"the scan is too short: it reaches {long} samples past zero path difference, and "
            f"pcf_half_length (pcfSize_h) alone takes {parameters.pcf_half_length}"
        )
    is_forman = parameters.phase == "forman"
    pcf_half_length = min(parameters.pcf_half_length, ds_length) if is_forman else 0
    if parameters.max_opd is None:
        ss_length = _smooth_below(min(wanted, usable))
    else:
        ss_length = min(wanted, usable if is_forman else long)

    # The outer parts of the correction function are small, so they may overhang the scan.
    both = short - pcf_half_length // 4
    double = parameters.sides == "double" or (
        parameters.sides == "auto" and both >= _NEARLY_SYMMETRIC * ss_length
    )
    if (
        double
        and both < ss_length
        and (parameters.sides == "double" or parameters.phase == "magnitude")
    ):
        if both < 2:
            raise BadDataError("sides=double needs positions on both sides of zero path difference")
        ss_length = both if parameters.max_opd else _smooth_below(both)
    # A single-sided transform still balances the core on both sides, so that what is left of
    # the phase costs the continuum its square only.
    core_length = 0 if parameters.phase == "none" else ds_length - 1
    short_length = min(both, ss_length, both if double else core_length)
    return Geometry(
        float(zero_cm), stride, ds_length, ss_length, short_length, pcf_half_length, double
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
