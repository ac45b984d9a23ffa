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
    smoothing: Annotated[Literal["none", "moving_average", "least_squares"], Choice] = declare(
        "none", "How the blackbodies' spectra are smoothed."
    )
    smoothing_channels: Integer = declare(11, "The width of that, which is odd.", ge=3)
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
    taps: Integer = declare(16, "Readout taps, each a band of columns.", ge=1)
    sample_per_tap: Integer = declare(4, "Accepted pixels to draw from each tap.", ge=1)
    sample_seed: Integer = declare(0, "The same seed draws the same pixels.", ge=0)
    sample_only: bool = declare(False, "Calibrate only those pixels, as a quick check.")
    brightness_temperature: bool = declare(False, "Also write `brightness_temperature`.")
    keep_references: bool = declare(
        False, "Also write `gain`, `offset`, `hot_radiance` and `ambient_radiance`."
    )
