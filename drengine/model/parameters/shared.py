"""The parameters of `fts2`. The other recipes use those that apply to them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from drengine.model.parameters.kinds import (
    Apodization,
    Bytes,
    Choice,
    Columns,
    Group,
    Integer,
    Interval,
    Names,
    NumberOrPath,
    OpdMethod,
    PathText,
    PhaseMethod,
    Range,
    Real,
    Scales,
    Sides,
    Treatment,
    Wavelengths,
    Weights,
    Wish,
    as_deglitching,
    as_sign,
    as_wish,
    declare,
    window_name,
)


class Shared(Group):
    recipe: Annotated[Literal["fts2", "gifts", "spire"], Choice] = declare(
        "fts2", "The recipe to run."
    )
    pcf_half_length: Integer = declare(
        60, "Half the length of the phase correction function, in samples.", "pcfSize_h", ge=1
    )
    ds_length: Integer = declare(
        300, "Samples on each side of ZPD from which the phase is measured.", "dsSize", ge=8
    )
    ss_length: Integer | None = declare(
        None, "Samples beyond ZPD that are transformed. Unset: the whole scan.", "ssSize", ge=2
    )
    phase_degree: Integer | None = declare(
        None,
        "Degree of the phase polynomial. Unset: 2, or 1 for FTS-2 headers.",
        "fittingDegree",
        "phaseFittingdegree",
        ge=0,
        le=10,
    )
    weight_limit: Real = declare(
        0.1, "Channels below this fraction of the peak are left out of the phase fit.", ge=0, lt=1
    )
    phase_low: Real | None = declare(
        None,
        "Lower end of the phase fit, as a fraction of Nyquist. Unset: from `band`, else the "
        "header, else the data.",
        "wn_lBound",
    )
    phase_high: Real | None = declare(
        None, "Upper end of the phase fit, like `phase_low`.", "wn_uBound"
    )
    deglitch: Annotated[Integer, BeforeValidator(as_deglitching)] = declare(
        3,
        "Remove glitches from: 1 the core, 2 the tail, 3 or `true` both. `false` or any other "
        "integer: off.",
        "deglitching_flag",
    )
    mend_jumps: bool = declare(True, "Take out sudden steps in a detector's level.")
    wavelet_deglitch: bool | None = declare(
        None, "Look for glitches in each timeline with wavelets. Unset: for `spire` only."
    )
    wavelet_scales: Scales = declare((1.0, 8.0), "The narrowest and widest wavelet, in samples.")
    wavelet_scale_count: Integer = declare(5, "The number of wavelets.", ge=3, le=64)
    holder_range: Interval = declare(
        (-1.4, -0.6), "The Hoelder exponents that count as a glitch. A spike's is -1."
    )
    wavelet_correlation: Real = declare(
        0.85,
        "The least squared correlation of the fit that gives the exponent. Lower finds more.",
        ge=0,
        le=1,
    )
    repair_clipping: bool | None = declare(
        None, "Rebuild samples that the digitiser clipped. Unset: for `spire` only."
    )
    nonlinearity: Annotated[Treatment, Choice] = declare(
        "warn", "What to do about a detector whose response is not linear."
    )
    source_variation: Annotated[Treatment, Choice] = declare(
        "warn", "What to do about a DC level that shows the source to vary within a scan."
    )
    weights: Annotated[Weights, Choice] = declare(
        "noise", "How scans are co-added: by their inverse variance, or all alike."
    )
    variance: Annotated[Wish, BeforeValidator(as_wish)] = declare(
        "auto", "Whether to write a variance. `auto` does for all but a single plain scan."
    )
    threads: Integer | None = declare(
        None,
        "The most threads to use; never changes the result. Unset: all usable cores.",
        "numThread",
        ge=1,
    )
    memory_limit: Bytes | None = declare(
        None,
        "The most memory that a reduction may take, such as `500MB` or `2GiB`. Larger cubes pass "
        "through scratch files; never changes the result.",
        ge=20_000_000,
    )
    band: Range | None = declare(None, "The optical band, `LOW,HIGH` in cm-1.")
    phase: Annotated[PhaseMethod, Choice] = declare(
        "forman", "`forman` removes a fitted phase, `mertz` the measured one."
    )
    sign: Annotated[Literal["auto", "positive", "keep"], Choice] = declare(
        "auto",
        "`positive` makes each pixel's band positive; `keep` keeps the signs between pixels. "
        "`auto` is `keep` when both FTS-2 shutters are `OUTOFBEAM`, and for a map or a flux scale, "
        "unless the data are raw counts.",
    )
    sides: Annotated[Sides, Choice] = declare(
        "auto",
        "`single` uses the longer side of ZPD, `double` both; `auto` is `double` for nearly "
        "symmetric scans.",
    )
    max_opd: Real | None = declare(None, "Cut the scan at this distance from ZPD, in cm.", gt=0)
    resolution: Real | None = declare(
        None, "Another way to give `max_opd`, as 1 / (2 `max_opd`) in cm-1.", gt=0
    )
    apodization: Annotated[Apodization, BeforeValidator(window_name)] = declare(
        "none",
        "The apodizing window. `boxcar`, `hanning`, `happ_genzel` and `triangular` serve too.",
    )
    zero_fill: Integer = declare(
        1, "Pad the interferogram by this factor: finer sampling, same heights.", ge=1, le=1024
    )
    scale: Annotated[Literal["channel", "density"], Choice] = declare(
        "channel",
        "With `channel` a cosine of amplitude A peaks at A/2; `density` divides that by the "
        "unpadded channel spacing.",
    )
    absolute: bool = declare(False, "Take the absolute value, as the Java engine did.")
    amplitude_and_phase: bool = declare(
        False, "Also write `amplitude` and `phase`: the complex spectrum before phase correction."
    )
    keep: Names | None = declare(
        None, "Also write the results of these stages, named as `drengine steps` lists them."
    )
    keep_scans: bool = declare(False, "Also write each scan's spectrum, as `scan_spectrum`.")
    stage_centre: Real | None = declare(
        None,
        "The position at zero path difference. Unset: from an FTS-2 header, in mm, else 0.",
        "stage_center",
    )
    opd_factor: Real | None = declare(
        None,
        "Centimetres of OPD per unit of position, in the unit that `drengine inspect` shows. "
        "Unset: 0.4 for FTS-2 headers, else the positions are OPD.",
        gt=0,
    )
    mirror_travel: bool | None = declare(
        None,
        "`true`: the positions are those of a Michelson's mirror, so the OPD is twice as great. "
        "`false`: they are OPD, whatever they look like.",
    )
    position_unit: str | None = declare(
        None, "The unit of positions that state none, such as `mm`. Unset: cm.", max_length=40
    )
    step: Real | None = declare(
        None,
        "The OPD between samples in cm, for a signal with no positions or only sample numbers.",
        gt=0,
    )
    columns: Columns | None = declare(
        None,
        "Which columns or data sets of another program's file are what, as in "
        "`position=x,signal=a+b`.",
    )
    laser_wavelength_nm: Wavelengths | None = declare(
        None,
        "The reference laser's wavelength, or `FIRST,SECOND` for two lasers. Unset: the input's "
        "array of that name.",
    )
    opd_method: Annotated[OpdMethod, Choice] = declare(
        "auto",
        "How the OPD is recovered from `laser`.",
    )
    laser_offset_fringes: Real = declare(
        8.0, "A laser channel's offset follows the extremes of this many fringes.", ge=2, le=1e6
    )
    laser_envelope_fringes: Real = declare(
        31.5,
        "The cut-off of the filter that gives its amplitude, as a period in fringes.",
        ge=4,
        le=1e5,
    )
    laser_average_fringes: Real = declare(
        1 / 6, "The moving average that `substitution` and `linear` use, in fringes.", gt=0, le=1
    )
    laser_ellipse_fringes: Real = declare(48.0, "The fringes in each fit of `ellipse`.", ge=4)
    laser_motion_limit: Real | None = declare(
        None,
        "The fastest motion that `ellipse` keeps, in cycles per sample. Unset: measured.",
        ge=1e-5,
        le=0.5,
    )
    keep_opd: bool = declare(False, "Also write the OPD recovered from `laser`, as `opd`.")
    flat_field: Annotated[Literal["auto", "best", "stored", "none"], Choice] = declare(
        "auto",
        "How raw SCUBA-2 counts become pW. `best` is a fast flat among the inputs, else the stored "
        "solution. `auto` is `best`, but leaves science files that are given alone in counts, "
        "unless they are for a map or a flux scale.",
    )
    heater_efficiency: NumberOrPath | None = declare(
        None, "Multiplies the flat field: a number, or a file with a map. Unset: by `ARRAYID`."
    )
    calibration: PathText | None = declare(None, "A file of named calibration arrays.")
    zpd_map: PathText | None = declare(
        None, "A file with each pixel's ZPD, such as an earlier output or SMURF's `_zpd`."
    )
    filter_profile: PathText | None = declare(
        None, "A file with the filter profile to divide by: a table, or ORAC-DR's `sfp_*.sdf`."
    )
    transmission: PathText | None = declare(
        None, "A table of the atmosphere's zenith transmission against wavenumber, to divide by."
    )
    background: PathText | None = declare(
        None, "Another recording, or its spectrum, to divide by. The result is a transmission."
    )
    airmass: Real | None = declare(
        None, "The power to which `transmission` is raised. Unset: from the header.", ge=1
    )
    extinction: Annotated[Wish, BeforeValidator(as_wish)] = declare(
        "auto",
        "Correct each scan for the atmosphere, by `transmission` or else the header's opacity. "
        "`auto`: only with a flux calibration, or for one.",
    )
    tau225: Real | None = declare(
        None, "The zenith opacity at 225 GHz, for `extinction`. Unset: from the header.", gt=0, le=1
    )
    product: Annotated[
        Literal["spectra", "zpd_map", "flux_calibration", "interferograms"], Choice
    ] = declare(
        "spectra",
        "What to make. `zpd_map` and `flux_calibration` are FTS-2's, and `interferograms` is "
        "SPIRE's Level 1.",
    )
    calibrator_flux: NumberOrPath | None = declare(
        None,
        "For `product=flux_calibration`: a table of the calibrator's flux density in Jy against "
        "frequency or wavenumber, or one number.",
    )
    calibrator_arcsec: Real | None = declare(
        None, "The diameter of the calibrator's disc, if it is a planet. Unset: a point.", ge=0
    )
    flux_calibration: PathText | None = declare(
        None, "An output of `product=flux_calibration`. The result is then in Jy/beam."
    )
    polarity: Annotated[Literal["auto", "positive", "negative"], BeforeValidator(as_sign)] = (
        declare(
            "auto",
            "The sign of a burst from a subarray's own port. `auto`: as the calibrator showed it.",
        )
    )
    velocity_frame: Annotated[Literal["topocentric", "barycentric", "lsrk"], Choice] = declare(
        "topocentric", "The frame of an FTS-2 observation's frequencies."
    )
    projection: Annotated[Literal["none", "naive", "convolution", "beam"], Choice] = declare(
        "none",
        "How the spectra are gridded into a cube on the sky. `beam` interpolates with the beam "
        "known, and keeps the flux of point sources.",
    )
    pixel_arcsec: Real | None = declare(
        None,
        "The map's pixel. Unset: about a third of the beam; for `spire`'s other projections, by "
        "the array and the jiggle pattern.",
        ge=0.1,
    )
    beam_arcsec: Real | None = declare(
        None,
        "The beam's full width at half maximum. Unset: from the calibration, else the usual one.",
        ge=1,
        le=3600,
    )
    live: bool = declare(
        False,
        "The FTS-2 observation has not ended: co-add its whole sweeps so far. A daemon keeps them, "
        "and reads only the files that are new.",
    )
    archive_headers: bool = declare(
        False, "Add the keywords, parent files and quality names that ORAC-DR's products have."
    )
