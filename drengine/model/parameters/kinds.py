"""The types of parameters, each of which takes the forms that users give it."""

import os
import re
from collections.abc import Mapping
from numbers import Number
from typing import Annotated, Any, Literal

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
Weights = Literal["noise", "equal"]
Wish = Literal["auto", "true", "false"]
Treatment = Literal["warn", "correct", "ignore"]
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
_OTHER_WINDOW_NAMES = {
    **dict.fromkeys(("boxcar", "rectangular", "rectangle", "box"), "none"),
    **dict.fromkeys(("triangular", "triangle"), "bartlett"),
    "hanning": "hann",
    "happ_genzel": "hamming",
    "happgenzel": "hamming",
    "gauss": "gaussian",
}


def _fold_choice(value: object) -> object:
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _split_numbers(value: object) -> object:
    return re.split(r"[\s,]+", value.strip(" ()[]")) if isinstance(value, str) else value


def _split_names(value: object) -> object:
    names = value.split(",") if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise ValueError("must be names separated by commas")
    return [name.strip() for name in names if name.strip()]


def _columns_text(value: object) -> object:
    """A mapping or a list, as the text that a command would have."""

    def listed(items: object, mark: str) -> str:
        return mark.join(map(str, items)) if isinstance(items, list | tuple) else str(items)

    if isinstance(value, Mapping):
        value = [f"{name}={listed(columns, '+')}" for name, columns in value.items()]
    return listed(value, ",") if isinstance(value, list | tuple | int) else value


def _one_or_more(value: object) -> object:
    return (value,) if isinstance(value, Number) else _split_numbers(value)


def _check_wavelengths(values: tuple[float, ...]) -> tuple[float, ...]:
    least, most = LASER_RANGE_NM
    if not (1 <= len(values) <= 2 and all(least <= value <= most for value in values)):
        raise ValueError("must be one or two wavelengths in nanometres, such as 632.99")
    return values


def _path_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _number_or_path(value: object) -> object:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        if isinstance(path := _path_text(value), str) and path:
            return path
        number = 0
    if isinstance(value, bool) or not 0 < number < float("inf"):
        raise ValueError("must be a number above 0, or the name of a file")
    return number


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


def _check_range(limits: tuple[float, ...]) -> tuple[float, ...]:
    if len(limits) != 2 or not 0 <= limits[0] < limits[1]:
        raise ValueError("must be LOW,HIGH with 0 <= LOW < HIGH")
    return limits


def _check_interval(limits: tuple[float, ...]) -> tuple[float, ...]:
    if len(limits) != 2 or not limits[0] < limits[1]:
        raise ValueError("must be LOW,HIGH with LOW < HIGH")
    return limits


def _check_scales(limits: tuple[float, ...]) -> tuple[float, ...]:
    if not 0.5 <= limits[0] < limits[1] <= 64:
        raise ValueError("must lie between 0.5 and 64 samples")
    return limits


Choice = BeforeValidator(_fold_choice)
Integer = Annotated[int, BeforeValidator(_refuse_boolean), AfterValidator(_check_magnitude)]
Real = Annotated[float, BeforeValidator(_refuse_boolean)]
Bytes = Annotated[int, BeforeValidator(_count_bytes), AfterValidator(_check_magnitude)]
PathText = Annotated[str, BeforeValidator(_path_text)]
NumberOrPath = Annotated[float | str, BeforeValidator(_number_or_path)]
Range = Annotated[tuple[Real, ...], BeforeValidator(_split_numbers), AfterValidator(_check_range)]
Interval = Annotated[
    tuple[Real, ...], BeforeValidator(_split_numbers), AfterValidator(_check_interval)
]
Scales = Annotated[Interval, AfterValidator(_check_scales)]
Numbers = Annotated[tuple[Real, ...], BeforeValidator(_one_or_more)]
Columns = Annotated[str, BeforeValidator(_columns_text), Field(min_length=1, max_length=10_000)]
Names = Annotated[tuple[str, ...], BeforeValidator(_split_names)]
Wavelengths = Annotated[
    tuple[Real, ...], BeforeValidator(_one_or_more), AfterValidator(_check_wavelengths)
]


class Group(BaseModel):
    """The parameters of one recipe, or those that all share."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def declare(default: object, description: str, *other_names: str, **limits: Any) -> Any:
    extra: dict[str, Any] = {"other_names": list(other_names)}
    return Field(default, description=description, json_schema_extra=extra, **limits)


def window_name(value: object) -> object:
    folded = _fold_choice(value)
    return _OTHER_WINDOW_NAMES.get(folded, folded) if isinstance(folded, str) else folded


def as_deglitching(value: object) -> object:
    """The Java engine's numbers stay what they are."""
    is_word = isinstance(value, bool) or (isinstance(value, str) and value.strip().isalpha())
    return {"true": 3, "false": 0, "none": 0}.get(as_wish(value), value) if is_word else value


def as_sign(value: object) -> str:
    word = str(value).strip().lower()
    return {"1": "positive", "+1": "positive", "-1": "negative"}.get(word.removesuffix(".0"), word)


def as_wish(value: object) -> str:
    """A truth value in any of the usual spellings, or `auto`."""
    word = str(value).strip().lower()
    is_true, is_false = word in ("1", "yes", "on", "t", "y"), word in ("0", "no", "off", "f", "n")
    return "true" if is_true else "false" if is_false else word
