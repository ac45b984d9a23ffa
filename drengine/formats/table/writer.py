"""From a dataset to a text table."""

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drengine.formats import text
from drengine.formats.casting import LARGEST_EXACT_INTEGER
from drengine.formats.manifest import ArrayEntry
from drengine.formats.table.layout import COUNTER, TableManifest, as_columns, by_row
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, TooLargeError
from drengine.runtime.spilled import SpilledArray

# What a table keeps beside each main array, in the order of the columns.
_KEPT = {
    "spectrum": ("wavenumber", "spectrum", "variance"),
    "signal": ("position", "signal", "variance", "laser", "time", "position_time"),
}
_FORMULA_SIGN = "[-=+@\uff0d\uff1d\uff0b\uff20]"
# A spreadsheet may split a line at any of these marks. Between spaces, a number is harmless.
_FORMULA_START = re.compile(
    rf"([,;|] *|(?<= )(?![-+][\d.]+(?:[eE][-+]?\d+)?(?: |$)))(?={_FORMULA_SIGN})"
)


def write(delimiter: str, dataset: Dataset, file: BinaryIO, _name: str) -> None:
    """Write comments, the last of which has the headings, then the rows."""
    arrays, resolution = _kept_arrays(dataset), _resolution(dataset)
    manifest = TableManifest.describing(
        dataset,
        arrays={name: ArrayEntry.describing(values) for name, values in arrays.items()},
        units={
            k: v
            for k, v in dataset.units.items()
            if k in arrays or (k == "resolution" and resolution)
        },
        header=dataset.header,
        resolution=resolution,
    )
    comments = [_inert(f"# {line}") for line in _description(manifest)]
    comments += [f"# {line}" for line in manifest.comments()]
    comments.append(f"# {delimiter.join(manifest.headings())}")
    file.write(text.encode("".join(f"{line}\n" for line in comments)))

    blocks = [as_columns(name, values) for name, values in arrays.items()]
    formats = (_format(block.dtype) for block in blocks for _ in range(block.shape[1]))
    row_format = delimiter.join(formats) + "\n"
    for parts in zip(*blocks, strict=True):
        file.write((row_format % tuple(cell for part in parts for cell in part.tolist())).encode())


def _kept_arrays(dataset: Dataset) -> dict[str, NDArray[Any]]:
    main = next((name for name in _KEPT if name in dataset), None)
    if main is None or not np.ndim(dataset[main]):
        raise BadDataError("a table needs a 'signal' or a 'spectrum': use another format")
    if any(isinstance(dataset.arrays.get(name), SpilledArray) for name in _KEPT[main]):
        raise TooLargeError("a table this large would exceed memory_limit: use another format")
    arrays = {name: np.asarray(dataset[name]) for name in _KEPT[main] if name in dataset}
    rows = by_row(main, arrays[main].shape)[0]
    for name, values in arrays.items():
        if by_row(name, values.shape)[:1] != (rows,) or not values.size:
            raise BadDataError(
                f"'{name}' has shape {values.shape}, which does not fill a table of {rows} rows: "
                "use another format"
            )
        if not _fits_a_double(values):
            raise BadDataError(f"a table cannot hold '{name}' ({values.dtype}) exactly")
    return arrays if _KEPT[main][0] in arrays else {COUNTER: np.arange(rows), **arrays}


def _resolution(dataset: Dataset) -> tuple[float | None, ...]:
    values = dataset.arrays.get("resolution")
    if values is None or "spectrum" not in dataset or values.dtype.kind not in "iuf":
        return ()
    if values.size == 1 or values.shape == dataset["spectrum"].shape[1:]:
        listed = [one if np.isfinite(one) else None for one in values.ravel().tolist()]
        return tuple(listed[:1] if len(set(listed)) == 1 else listed)
    return ()


def _fits_a_double(values: NDArray[Any]) -> bool:
    if values.dtype.kind in "iu":
        return max(int(values.max()), -int(values.min())) <= LARGEST_EXACT_INTEGER
    return bool(np.can_cast(values.dtype, np.float64))


def _format(dtype: np.dtype[Any]) -> str:
    """Enough digits to give the same number back."""
    if dtype.kind != "f":
        return "%d"
    return "%r" if dtype.itemsize == 8 else "%.9g"


def _description(manifest: TableManifest) -> Iterator[str]:
    """For people. Only the manifest is read back."""
    yield f"Written by drengine, in table format {manifest.format_version}"
    if manifest.title:
        yield f"title: {manifest.title}"
    for name, entry in manifest.arrays.items():
        unit = manifest.units.get(name)
        yield f"{name}: {' x '.join(map(str, entry.shape))}" + (f" in {unit}" if unit else "")
    if known := sorted({one for one in manifest.resolution if one}):
        window = manifest.provenance and manifest.provenance.parameters.get("apodization")
        extent = " to ".join(f"{one:.6g}" for one in sorted({known[0], known[-1]}))
        yield f"resolution: {extent} cm-1" + (f" with apodization {window}" if window else "")
    for record in manifest.history:
        yield from (f"history: {line}" for line in text.history_lines(record))
    for card in filter(str.strip, manifest.header):
        yield "header: " + re.sub(r"^(.{8})= *", r"\1: ", card).rstrip()


def _inert(comment: str) -> str:
    """One line, without quotes, in which no cell could start a formula."""
    flat = "".join(character if character.isprintable() else " " for character in comment)
    return _FORMULA_START.sub(r"\1'", flat.replace('"', "'"))
