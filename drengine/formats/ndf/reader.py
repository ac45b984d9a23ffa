"""From an NDF to a dataset."""

from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drengine.formats import hds
from drengine.formats.casting import masked, masked_type, narrowed
from drengine.formats.hds.components import integer, members, string
from drengine.formats.hds.types import characters
from drengine.formats.limits import current, widening
from drengine.formats.ndf import extensions, scuba2
from drengine.formats.ndf.arrays import (
    Bounds,
    packed_counts,
    read_array,
    read_bounds,
    stored_values,
)
from drengine.formats.ndf.coordinates import read_wavenumber, wavenumber_axis
from drengine.formats.ndf.history import read_history
from drengine.formats.ndf.own_extension import NdfManifest, read_manifest, read_own_array
from drengine.formats.text import standard_cards
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Remainder, Structure, find
from drengine.runtime.matrices import PackedArray
from drengine.runtime.spilled import elementwise, slabs

_ABSORBED = ("DATA_ARRAY", "VARIANCE", "TITLE", "LABEL", "UNITS", "MORE")
"""The components that a dataset's own fields hold in full."""


def read(file: BinaryIO, source: str) -> Dataset:
    """Read an NDF, whichever program wrote it."""
    ndf = _top_ndf(file)
    more = members(find(ndf, "MORE"))
    manifest = read_manifest(more)
    values, variance, bounds = _read_cube(ndf)
    if is_counts := scuba2.is_compressed(ndf, more):
        values = scuba2.decoded(values, more)

    is_as_written = manifest.describes(bounds)
    main = manifest.main if is_as_written else _foreign_name(ndf, more)
    if isinstance(values, PackedArray) and (is_as_written or main != "signal"):
        values = np.asarray(values)
    arrays = {main: values, **_read_abscissa(ndf, more, main, bounds, is_as_written)}
    if variance is not None:
        arrays["variance"] = variance
    if is_as_written:
        arrays = _as_listed(arrays, manifest, more)
    elif main == "spectrum":
        arrays |= extensions.java_phase(more, bounds.shape[1:])

    rest = {name: node for name, node in ndf.components.items() if name not in _ABSORBED}
    return Dataset(
        arrays,
        header=_header(more, manifest),
        units=_units(ndf, manifest, main, arrays) | ({main: "adu"} if is_counts else {}),
        title=_text(ndf, "TITLE", manifest.title),
        label=_text(ndf, "LABEL", manifest.label),
        origin=bounds.origin,
        extensions=more,
        history=read_history(find(ndf, "HISTORY"), manifest.history),
        provenance=manifest.provenance,
        source=source,
        remainder=Remainder(main, bounds.shape, bounds.origin, rest),
    )


def _top_ndf(file: BinaryIO) -> Structure:
    root = hds.read(file).root
    if not isinstance(root, Structure) or "DATA_ARRAY" not in root.components:
        raise BadDataError("it is not an NDF: its top object has no DATA_ARRAY")
    return root


def _read_cube(ndf: Structure) -> tuple[NDArray[Any], NDArray[Any] | None, Bounds]:
    """The data and any variance, both masked by QUALITY, and their bounds."""
    data = find(ndf, "DATA_ARRAY")
    values = packed_counts(data, "DATA_ARRAY") if current().keeps_packed else None
    values = read_array(data, "DATA_ARRAY") if values is None else values
    if values.ndim == 0:
        raise BadDataError("its DATA_ARRAY has no dimensions")
    bounds = read_bounds(data, values, "DATA_ARRAY")
    variance = None
    if _is_defined(node := find(ndf, "VARIANCE")):
        variance = read_array(node, "VARIANCE")
        _check_bounds(node, variance, bounds, "VARIANCE")
    if (rejected := _rejected(find(ndf, "QUALITY"), bounds)) is not None:
        values = widening("DATA_ARRAY", values, masked_type(values.dtype))
        values = elementwise(partial(masked, what="DATA_ARRAY"), values, rejected)
        if variance is not None:
            variance = elementwise(partial(masked, what="VARIANCE"), variance, rejected)
    return values, variance, bounds


def _rejected(quality: Node | None, bounds: Bounds) -> NDArray[np.bool_] | None:
    """Where QUALITY and BADBITS declare a value bad, whatever number is stored there."""
    node, bad_bits = find(quality, "QUALITY"), find(quality, "BADBITS")
    if bad_bits is None or not _is_defined(node):
        return None
    flags = stored_values(node, "QUALITY")
    _check_bounds(node, flags, bounds, "QUALITY")
    if flags.dtype != np.uint8:
        raise BadDataError("its QUALITY is not of type _UBYTE")
    mask = integer(bad_bits, "QUALITY.BADBITS") & 0xFF
    if not any((slab & mask).any() for _, slab in slabs(flags)):
        return None
    return elementwise(lambda bits: bits & mask != 0, flags)


def _is_defined(array: Node | None) -> bool:
    return (find(array, "DATA") if isinstance(array, Structure) else array) is not None


def _check_bounds(node: Node | None, values: NDArray[Any], bounds: Bounds, what: str) -> None:
    if read_bounds(node, values, what) != bounds:
        raise BadDataError(f"its {what} does not have the bounds of its DATA_ARRAY")


def _foreign_name(ndf: Structure, more: dict[str, Node]) -> str:
    """A spectrum says that it is one, and has its channels along the first axis."""
    axis = wavenumber_axis(find(ndf, "AXIS"))
    is_marked = extensions.FTS2DR in more if axis == 0 else extensions.is_java_spectrum(more)
    is_spectrum = is_marked and axis in (None, 0)
    return "spectrum" if is_spectrum else "signal"


def _read_abscissa(
    ndf: Structure, more: dict[str, Node], main: str, bounds: Bounds, is_as_written: bool
) -> dict[str, NDArray[Any]]:
    """The wavenumbers of a spectrum, or the positions of anything else."""
    if main != "spectrum":
        position = extensions.read_position(more)
        return {} if position is None else {"position": position}
    wavenumber = read_wavenumber(find(ndf, "AXIS"))
    if wavenumber is None:
        return {} if is_as_written else {"wavenumber": extensions.java_wavenumber(more, bounds)}
    if wavenumber.shape != bounds.shape[:1]:
        raise BadDataError("its wavenumber AXIS does not have the length of its DATA_ARRAY")
    return {"wavenumber": wavenumber}


def _as_listed(
    standard: dict[str, NDArray[Any]], manifest: NdfManifest, more: dict[str, Node]
) -> dict[str, NDArray[Any]]:
    """All the arrays of one of our own files, in their first order and types."""
    listed = {}
    for name, entry in manifest.arrays.items():
        if name in standard:
            listed[name] = narrowed(standard[name], np.dtype(entry.dtype))
        elif entry.component:
            listed[name] = read_own_array(more, entry)
    return listed | {name: values for name, values in standard.items() if name not in listed}


def _header(more: dict[str, Node], manifest: NdfManifest) -> tuple[str, ...]:
    stored = extensions.read_header(more)
    return manifest.header if standard_cards(manifest.header) == stored else stored


def _units(
    ndf: Structure, manifest: NdfManifest, main: str, arrays: dict[str, NDArray[Any]]
) -> dict[str, str]:
    units = {name: unit for name, unit in manifest.units.items() if name in arrays}
    written = units.get(main, "")
    if (stored := _text(ndf, "UNITS", written)) != written:
        units.pop("variance", None)
        units[main] = stored
    if not manifest.main and "wavenumber" in arrays:
        units["wavenumber"] = "cm-1"
    return units


def _text(ndf: Structure, component: str, written: str) -> str:
    """A string component, with the trailing blanks that it was `written` with if unchanged."""
    stored = string(find(ndf, component))
    return written if string(characters(written)) == stored else stored
