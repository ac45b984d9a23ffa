"""The parameters of the recipe `gifts`."""

from typing import Annotated, Literal

from drengine.model.parameters.kinds import (
    Choice,
    Group,
    Integer,
    Numbers,
    Range,
    Real,
    declare,
)


class Gifts(Group):
    hot_temperature: Real | None = declare(
        None, "Of the hot blackbody, in kelvin. Unset: the calibration's array of that name."
    )
    ambient_temperature: Real | None = declare(None, "Of the ambient blackbody, likewise.")
    extended_hot_temperature: Real | None = declare(
        None, "Of the hot source outside the fore-optics, likewise."
    )
    extended_ambient_temperature: Real | None = declare(None, "Of the ambient one, likewise.")
    route: Annotated[Literal["complex", "phase_first"], Choice] = declare(
        "complex",
        "`complex` calibrates before it takes the real part; `phase_first` corrects each view's "
        "own phase first, as the paper does.",
    )
    align_views: bool = declare(True, "Undo shifts of ZPD between scans and between views.")
    decimation: Integer = declare(
        1, "Filter to the band and keep one sample in this many. Quicker, and as accurate.", ge=1
    )
    filter_ripple: Real | None = declare(
        None,
        "The most by which the band-pass filter's gain may differ from 1. Unset: 0.001.",
        ge=1e-6,
        le=0.2,
    )
    filter_leak: Real | None = declare(
        None, "The filter's greatest gain in its stop band. Unset: 0.00001.", ge=1e-7, le=0.2
    )
    filter_passband: Range | None = declare(
        None, "The filter's pass band, `LOW,HIGH` in cm-1. Unset: `band`."
    )
    filter_stopband: Range | None = declare(
        None,
        "Where its stop bands end and begin, in cm-1. Unset: where light would fold into the band.",
    )
    filter_length: Integer | None = declare(
        None, "Its number of taps, which is even. Unset: as many as it needs.", ge=4, le=2048
    )
    smoothing: Annotated[Literal["none", "moving_average", "least_squares"], Choice] = declare(
        "none", "How the blackbodies' spectra are smoothed."
    )
    smoothing_channels: Integer = declare(
        11, "The width of that, and of the NESR's. It is odd.", ge=3
    )
    pixel_angle_mrad: Real | None = declare(
        None,
        "The angle between neighbouring pixels in the interferometer, for an off-axis correction "
        "without a map.",
        gt=0,
    )
    optical_axis: Numbers | None = declare(
        None, "The pixel `Y,X` on the axis, counted from 0. Unset: the array's centre."
    )
    over_padding: Integer | None = declare(
        None, "Correct off-axis pixels by the paper's over-padding. Unset: exactly.", ge=1
    )
    responsivity_limits: Range = declare((0.8, 1.2), "Of accepted pixels, relative to the mean.")
    noise_limit: Real | None = declare(
        None, "Of accepted pixels, relative to their burst. Unset: twice the median.", gt=0
    )
    noise_samples: Integer | None = declare(
        None, "The samples at a scan's end that show that noise. Unset: a sixteenth.", ge=2
    )
    taps: Integer = declare(16, "Readout taps, each a band of columns.", ge=1)
    sample_per_tap: Integer = declare(4, "Accepted pixels to draw from each tap.", ge=1)
    sample_seed: Integer = declare(0, "The same seed draws the same pixels.", ge=0)
    sample_only: bool = declare(False, "Calibrate only those pixels, as a quick check.")
    brightness_temperature: bool = declare(False, "Also write `brightness_temperature`.")
    keep_references: bool = declare(
        False, "Also write `gain`, `offset`, `hot_radiance` and `ambient_radiance`."
    )
    keep_calibration: bool = declare(
        False,
        "Also write each scan's phase and calibrated blackbodies, the NESR of each blackbody, and "
        "what the fore-optics do.",
    )
