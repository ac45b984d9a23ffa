"""Every reduction parameter, declared once for Python, the commands and both protocols."""

import difflib
import os
import re
from collections.abc import Mapping
from numbers import Number
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import ErrorDetails

from drengine.model.errors import BadParameterError

Apodization = Literal[
    "none",
    "hann",
    "hamming",
    "blackman",
    "blackman_harris_3",
    "blackman_harris_4",
    "bartlett",
    "welch",
    "connes",
    "cosine",
    "gaussian",
    "norton_beer_weak",
    "norton_beer_medium",
    "norton_beer_strong",
    "norton_beer_1.1",
    "norton_beer_1.2",
    "norton_beer_1.3",
    "norton_beer_1.4",
    "norton_beer_1.5",
    "norton_beer_1.6",
    "norton_beer_1.7",
    "norton_beer_1.8",
    "norton_beer_1.9",
    "norton_beer_2.0",
]
PhaseMethod = Literal["forman", "mertz", "magnitude", "none"]
Sides = Literal["auto", "single", "double"]
OpdMethod = Literal[
    "auto",
    "ellipse",
    "hilbert",
    "arccos",
    "modified_arccos",
    "zero_crossings",
    "substitution",
    "linear",
    "variance",
]
LASER_RANGE_NM = (100, 1_000_000)
"""Anything less was given in microns or metres."""


def _fold_choice(value: object) -> object:
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _split_numbers(value: object) -> object:
    return re.split(r"[\s,]+", value.strip(" ()[]")) if isinstance(value, str) else value


def _one_or_more(value: object) -> object:
    return (value,) if isinstance(value, Number) else _split_numbers(value)


def _check_wavelengths(values: tuple[float, ...]) -> tuple[float, ...]:
    least, most = LASER_RANGE_NM
    if not (1 <= len(values) <= 2 and all(least <= value <= most for value in values)):
        raise ValueError("must be one or two wavelengths in nanometres, such as 632.99")
    return values


def _path_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _check_magnitude(value: int) -> int:
    """Larger ones do not survive msgpack, JSON and kernels alike."""
    if abs(value) > 2**53:
        raise ValueError("must have at most 15 digits")
    return value


def _count_bytes(value: object) -> int:
    try:
        return int(TypeAdapter(ByteSize).validate_python(value))
    except (ValidationError, OverflowError):
        raise ValueError("must be a size such as 500MB or 2GiB") from None


def _check_band(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) != 2 or not 0 <= band[0] < band[1]:
        raise ValueError("must be LOW,HIGH with 0 <= LOW < HIGH")
    return band


_Choice = BeforeValidator(_fold_choice)
Integer = Annotated[int, BeforeValidator(_refuse_boolean), AfterValidator(_check_magnitude)]
Real = Annotated[float, BeforeValidator(_refuse_boolean)]
Bytes = Annotated[int, BeforeValidator(_count_bytes), AfterValidator(_check_magnitude)]
_Path = Annotated[str, BeforeValidator(_path_text)]
_Band = Annotated[tuple[Real, ...], BeforeValidator(_split_numbers), AfterValidator(_check_band)]
_Wavelengths = Annotated[
    tuple[Real, ...], BeforeValidator(_one_or_more), AfterValidator(_check_wavelengths)
]


def _declare(default: object, description: str, *other_names: str, **limits: Any) -> Any:
    extra: dict[str, Any] = {"other_names": list(other_names)}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class Parameters(BaseModel):
    """One immutable, checked set of parameters. Build it with `parse` or `updated`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    recipe: Annotated[Literal["fts2"], _Choice] = _declare("fts2", "The recipe to run.")
    pcf_half_length: Integer = _declare(
        60, "Half the length of the phase correction function, in samples.", "pcfSize_h", ge=1
    )
    ds_length: Integer = _declare(
        300, "Samples on each side of ZPD from which the phase is measured.", "dsSize", ge=8
    )
    ss_length: Integer | None = _declare(
        None, "Samples beyond ZPD that are transformed. Unset: the whole scan.", "ssSize", ge=2
    )
    phase_degree: Integer | None = _declare(
        None,
        "Degree of the phase polynomial. Unset: 2, or 1 for FTS-2 headers.",
        "fittingDegree",
        "phaseFittingdegree",
        ge=0,
        le=10,
    )
    weight_limit: Real = _declare(
        0.1, "Channels below this fraction of the peak are left out of the phase fit.", ge=0, lt=1
    )
    phase_low: Real | None = _declare(
        None,
        "Lower end of the phase fit, as a fraction of Nyquist. Unset: from `band`, else the "
        "header, else the data.",
        "wn_lBound",
    )
    phase_high: Real | None = _declare(
        None, "Upper end of the phase fit, like `phase_low`.", "wn_uBound"
    )
    deglitch: Integer = _declare(
        3,
        "Remove glitches from: 1 the core, 2 the tail, 3 both. Any other integer: off.",
        "deglitching_flag",
    )
    threads: Integer | None = _declare(
        None,
        "The most threads to use; never changes the result. Unset: all usable cores.",
        "numThread",
        ge=1,
    )
    memory_limit: Bytes | None = _declare(
        None,
        "The most memory that a reduction may take, such as `500MB` or `2GiB`. Larger cubes pass "
        "through scratch files; never changes the result.",
        ge=20_000_000,
    )
    band: _Band | None = _declare(None, "The optical band, `LOW,HIGH` in cm-1.")
    phase: Annotated[PhaseMethod, _Choice] = _declare(
        "forman", "`forman` removes a fitted phase, `mertz` the measured one."
    )
    sides: Annotated[Sides, _Choice] = _declare(
        "auto",
        "`single` uses the longer side of ZPD, `double` both; `auto` is `double` for nearly "
        "symmetric scans.",
    )
    max_opd: Real | None = _declare(None, "Cut the scan at this distance from ZPD, in cm.", gt=0)
    apodization: Annotated[Apodization, _Choice] = _declare("none", "The apodizing window.")
    zero_fill: Integer = _declare(
        1, "Pad the interferogram by this factor: finer sampling, same heights.", ge=1, le=1024
    )
    scale: Annotated[Literal["channel", "density"], _Choice] = _declare(
        "channel",
        "With `channel` a cosine of amplitude A peaks at A/2; `density` divides that by the "
        "unpadded channel spacing.",
    )
    absolute: bool = _declare(False, "Take the absolute value, as the Java engine did.")
    keep_scans: bool = _declare(False, "Also write each scan's spectrum, as `scan_spectrum`.")
    stage_centre: Real | None = _declare(
        None,
        "The position at zero path difference. Unset: from an FTS-2 header, in mm, else 0.",
        "stage_center",
    )
    opd_factor: Real | None = _declare(
        None,
        "Centimetres of OPD per unit of position. Unset: 0.4 for FTS-2 headers, else 1.",
        gt=0,
    )
    laser_wavelength_nm: _Wavelengths | None = _declare(
        None,
        "The reference laser's wavelength, or `FIRST,SECOND` for two lasers. Unset: the input's "
        "array of that name.",
    )
    opd_method: Annotated[OpdMethod, _Choice] = _declare(
        "auto",
        "How the OPD is recovered from `laser`.",
    )
    keep_opd: bool = _declare(False, "Also write the OPD recovered from `laser`, as `opd`.")
    calibration: _Path | None = _declare(None, "A file of named calibration arrays.")
    zpd_map: _Path | None = _declare(
        None, "A file with each pixel's ZPD, such as an earlier output or SMURF's `_zpd`."
    )
    filter_profile: _Path | None = _declare(
        None, "A file with the filter profile to divide by: a table, or ORAC-DR's `sfp_*.sdf`."
    )
    transmission: _Path | None = _declare(
        None, "A table of the atmosphere's zenith transmission against wavenumber, to divide by."
    )
    airmass: Real | None = _declare(
        None, "The power to which `transmission` is raised. Unset: from the header.", ge=1
    )

    def calibration_files(self) -> dict[str, str]:
        """The files that these parameters name, by parameter."""
        names = ("calibration", "zpd_map", "filter_profile", "transmission")
        return {name: getattr(self, name) for name in names if getattr(self, name)}

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        """Check values as users give them: any case, Java names, numbers as text."""
        return cls().updated(values)

    def updated(self, values: Mapping[str, object]) -> Self:
        """Return these parameters with `values` laid over them. None restores a default."""
        merged = self.model_dump(exclude_unset=True)
        spelling: dict[str, str] = {}
        for given, value in values.items():
            name = canonical_name(given)
            if name in spelling and values[spelling[name]] != value:
                raise BadParameterError(f"{spelling[name]} and {given} are the same parameter")
            spelling[name] = given
            if value is None:
                merged.pop(name, None)
            else:
                merged[name] = value
        try:
            return self.model_validate(merged)
        except ValidationError as error:
            problem = error.errors()[0]
            given = spelling[str(problem["loc"][0])]
            message = f"{given} {_requirement(problem)}, not {_abridged(values[given])}"
            raise BadParameterError(message) from None


def other_names(name: str) -> list[str]:
    """The Java engine's names for one of our parameters, and other spellings of it."""
    extra: Any = Parameters.model_fields[name].json_schema_extra
    return list(extra["other_names"])


_SPELLINGS = {
    spelling.lower(): (spelling, name)
    for name in Parameters.model_fields
    for spelling in (name, *other_names(name))
}


def canonical_name(given: str) -> str:
    """Our name for a parameter, given any accepted spelling of it."""
    folded = given.strip().lower()
    if folded in _SPELLINGS:
        return _SPELLINGS[folded][1]
    nearest = difflib.get_close_matches(folded[:64], _SPELLINGS, n=1, cutoff=0)[0]
    raise BadParameterError(
        f"there is no parameter {_abridged(given)}; the nearest is {_SPELLINGS[nearest][0]}"
    )


def _abridged(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _requirement(problem: ErrorDetails) -> str:
    """Reword pydantic's complaint as the end of a sentence that starts with a name."""
    kind = problem["type"]
    if kind == "literal_error":
        choices = get_args(Parameters.model_fields[str(problem["loc"][0])].annotation)
        return f"must be one of {', '.join(choices)}"
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    nouns = {
        "int": "an integer",
        "float": "a number" if len(problem["loc"]) == 1 else "numbers separated by commas",
        "string": "text",
        "bool": "true or false",
        "tuple": "numbers separated by commas",
    }
    if noun := nouns.get(kind.partition("_")[0]):
        return f"must be {noun}"
    return problem["msg"].replace("Input should", "must")
