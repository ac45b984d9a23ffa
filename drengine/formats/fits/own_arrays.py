"""The manifest of our own files, and arrays of types and shapes that an image cannot have."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drengine.formats.casting import narrowed
from drengine.formats.limits import declared_bytes
from drengine.formats.manifest import ArrayEntry, Manifest
from drengine.model.errors import BadDataError
from drengine.runtime.spilled import SpilledArray

MANIFEST_NAME = "DRENGINE"
"""The extension that holds the manifest, and the primary header's card that announces it."""

_PLAIN_NAME = re.compile(r"(?!(array_\d+|drengine|primary)$)[a-z][a-z0-9_]{0,67}")


class FitsManifest(Manifest):
    """A manifest with what only FITS needs. Each array's `component` is its EXTNAME."""

    arrays: dict[str, ArrayEntry] = Field(default_factory=dict)
    header: tuple[str, ...] = ()
    header_fingerprint: int | None = None
    """Of the primary header as written, to tell whether another program has edited it."""
    standard_units: dict[str, str] = Field(default_factory=dict)
    """Each array's BUNIT as written, for the same purpose."""


def list_arrays(arrays: Mapping[str, NDArray[Any]]) -> dict[str, ArrayEntry]:
    entries = {}
    for number, (name, values) in enumerate(arrays.items(), start=1):
        if not ArrayEntry.can_describe(values):
            raise BadDataError(f"FITS has no type that can hold '{name}' ({values.dtype})")
        extension = name.upper() if _PLAIN_NAME.fullmatch(name) else f"ARRAY_{number}"
        entries[name] = ArrayEntry.describing(values, extension)
    return entries


def as_image(values: NDArray[Any]) -> NDArray[Any] | None:
    """Real numbers with at least one axis, or None for an empty array.

    Complex numbers gain a last axis for their two parts, and text one for its character codes.
    """
    if not values.size:
        return None
    if isinstance(values, SpilledArray):
        return values
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if (part := _part_type(values.dtype)) is not None:
        return values[..., np.newaxis].view(part)
    return values.astype({"?": "u1", "e": "f4"}.get(values.dtype.char, values.dtype), copy=False)


def restored(image: NDArray[Any] | None, entry: ArrayEntry, what: str) -> NDArray[Any]:
    """Undo `as_image`, unless the values have since been changed to ones that do not fit."""
    dtype = np.dtype(entry.dtype)
    declared_bytes(what, tuple(max(length, 1) for length in entry.shape), dtype)
    if image is None:
        if math.prod(entry.shape):
            raise BadDataError(f"{what} has lost its data")
        return np.empty(entry.shape, dtype)
    shape = entry.shape or (1,)
    if (part := _part_type(dtype)) is not None:
        is_intact = (image.dtype, image.shape) == (part, (*shape, dtype.itemsize // part.itemsize))
        return image.view(dtype).reshape(entry.shape) if is_intact else image
    return narrowed(image.reshape(entry.shape), dtype) if image.shape == shape else image


def _part_type(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    part = {"c": f"f{dtype.itemsize // 2}", "S": "u1", "U": "u4"}.get(dtype.kind)
    return np.dtype(part) if part else None
