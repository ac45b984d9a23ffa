"""From reference channels to OPD: which method, on which channels, and what to warn of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError, BadParameterError
from drengine.steps.lasers import fusion
from drengine.steps.lasers.channel import LEAST_SAMPLES, USUAL_WINDOWS, Channel, Windows, examine
from drengine.steps.lasers.ellipse import ellipse_phase
from drengine.steps.lasers.one_channel import Fringes
from drengine.steps.lasers.smoothing import motion_limit, smoothed
from drengine.steps.timelines.gaps import runs_of

_ONE_CHANNEL: dict[str, Callable[[Fringes], Floats]] = {
    "zero_crossings": Fringes.zero_crossings,
    "hilbert": Fringes.hilbert,
    "arccos": Fringes.arccos,
    "modified_arccos": Fringes.modified_arccos,
}
_SAME_LASER = 1e-6
_WRONG_RATIO = 0.01
_NOTABLE_RATIO = 1e-4
_CUT = 0.9
"""The smoothing leaves a little above its limit."""
_CM_PER_NM = 1e-7


@dataclass(frozen=True, eq=False)
class Recovery:
    opd_cm: Floats
    """At each sample, from an arbitrary zero."""
    breaks: NDArray[np.bool_]
    """Samples across which the OPD may be out by whole fringes."""
    method: str
    note: str
    warnings: tuple[str, ...] = ()


def recover_opd(
    laser: NDArray[np.generic],
    wavelengths_nm: Sequence[float],
    method: str,
    windows: Windows = USUAL_WINDOWS,
) -> Recovery:
    """`laser` is (sample, channel), with a wavelength for each channel."""
    if len(laser) < LEAST_SAMPLES:
        raise BadDataError(f"the laser has {len(laser)} samples, and {LEAST_SAMPLES} are needed")
    examined = {number: examine(samples) for number, samples in enumerate(laser.T, start=1)}
    live = {number: channel for number, channel in examined.items() if channel}
    warnings = [f"laser channel {number} shows no fringes" for number in examined.keys() - live]
    if not live:
        raise BadDataError("the laser shows no fringes: it is flat, missing or only noise")
    if len(live) == 1 and method != "auto" and method not in _ONE_CHANNEL:
        raise (BadDataError if warnings else BadParameterError)(
            f"opd_method={method} needs two laser channels, and "
            + (warnings[0] if warnings else "there is one")
        )
    warnings += [f"laser channel {n} is saturated" for n in live if live[n].is_saturated]

    recovery = None
    if len(live) == 2 and method not in _ONE_CHANNEL:
        recovery = _from_two(live[1], live[2], wavelengths_nm, method, windows)
        warnings += [] if recovery else ["the two laser channels are not in quadrature"]
    if recovery is None:
        number = min(live, key=lambda number: live[number].is_saturated)
        recovery = _from_one(live[number], wavelengths_nm[number - 1], method, windows)
        recovery = replace(recovery, note=f"channel {number}, {recovery.note}")
    return replace(recovery, warnings=(*warnings, *recovery.warnings))


def _from_one(channel: Channel, wavelength_nm: float, method: str, windows: Windows) -> Recovery:
    if method == "auto":  # An arccosine needs the extremes that saturation takes.
        method = "hilbert" if channel.is_saturated else "modified_arccos"
    fringes = Fringes(channel, windows)
    opd_cm = _in_cm(_ONE_CHANNEL[method](fringes), wavelength_nm)
    return Recovery(opd_cm, fringes.breaks(), method, f"{fringes.period:.3g} samples to a fringe")


def _from_two(
    first: Channel, second: Channel, wavelengths_nm: Sequence[float], method: str, windows: Windows
) -> Recovery | None:
    """None if the method is ours to choose, and the channels are as good as one."""
    if abs(wavelengths_nm[1] / wavelengths_nm[0] - 1) > _SAME_LASER:
        if method not in ("auto", "variance"):
            raise BadParameterError(
                f"opd_method={method} needs two channels of one laser; for two, use variance"
            )
        return _fused(first, second, wavelengths_nm, "variance", windows)
    if method not in ("auto", "ellipse"):
        return _fused(first, second, wavelengths_nm, method, windows)
    if angle := ellipse_phase(first, second, windows.ellipse_fringes):
        seen = motion_limit(angle.phase)
        limit = windows.motion_limit or seen
        note = (
            f"channels {np.degrees(angle.quadrature_rad):.1f} degrees apart, "
            f"motion up to {limit:.2g} cycles per sample"
        )
        opd_cm = _in_cm(smoothed(angle.phase, limit), wavelengths_nm[0])
        doubt = f"the mirror moves at up to {seen:.2g} cycles per sample, above laser_motion_limit"
        return Recovery(opd_cm, angle.breaks, "ellipse", note, (doubt,) * (limit < _CUT * seen))
    _in_step(Fringes(first, windows), Fringes(second, windows), wavelengths_nm)
    if method == "ellipse":
        raise BadDataError("the two laser channels trace no ellipse: they are not in quadrature")
    return None


def _fused(
    first: Channel, second: Channel, wavelengths_nm: Sequence[float], method: str, windows: Windows
) -> Recovery:
    pair = Fringes(first, windows), Fringes(second, windows)
    breaks, own = pair[0].breaks() | pair[1].breaks(), pair[0].modified_arccos()
    other, ratio, warnings = _in_step(*pair, wavelengths_nm)
    if method == "variance":
        phase = fusion.by_least_variance(own, other, (pair[0].cosine, pair[1].cosine), ratio)
    else:
        join = fusion.by_substitution if method == "substitution" else fusion.by_linear_weights
        phase = join(own, other, windows.average_fringes * pair[0].period)
    note = f"{pair[0].period:.3g} and {pair[1].period:.3g} samples to a fringe"
    return Recovery(_in_cm(phase, wavelengths_nm[0]), breaks, method, note, warnings)


def _in_step(
    first: Fringes, second: Fringes, wavelengths_nm: Sequence[float]
) -> tuple[Floats, float, tuple[str, ...]]:
    """The second phase on the first's scale, between each two breaks, and the scales' ratio."""
    own, other = first.modified_arccos(), second.modified_arccos()
    runs = intact_runs(first.breaks() | second.breaks())
    scaled, ratios = own.copy(), []
    for run in runs:
        scaled[run], ratio = fusion.on_the_scale_of(own[run], other[run])
        ratios.append(ratio)
    ratio = ratios[np.argmax([run.stop - run.start for run in runs])]
    measured_nm = ratio * wavelengths_nm[0]
    mismatch = abs(measured_nm / wavelengths_nm[1] - 1)
    remark = (
        f"if the first laser is {wavelengths_nm[0]:g} nm, the second's fringes show it to be "
        f"{measured_nm:.6g} nm, not {wavelengths_nm[1]:g}"
    )
    if not mismatch < _WRONG_RATIO:
        raise BadDataError(f"{remark}; check laser_wavelength_nm and its order")
    return scaled, ratio, (remark,) if mismatch > _NOTABLE_RATIO else ()


def intact_runs(breaks: NDArray[np.bool_]) -> list[slice]:
    """The stretches between breaks that are long enough to use."""
    edges = runs_of(~breaks)
    runs = [slice(int(first), int(stop)) for first, stop in edges if stop - first >= LEAST_SAMPLES]
    if not runs:
        raise BadDataError(
            f"the laser loses its fringes {len(edges)} times, and never holds them for "
            f"{LEAST_SAMPLES} samples"
        )
    return runs


def _in_cm(phase: Floats, wavelength_nm: float) -> Floats:
    return phase * (wavelength_nm * _CM_PER_NM / (2 * np.pi))
