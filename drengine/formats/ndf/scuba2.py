"""SCUBA-2's older compression, which stores counts as 16-bit words less three offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.casting import narrowed
from drengine.formats.hds.components import cells, integers, members, number
from drengine.formats.limits import declared_bytes, read_signal
from drengine.formats.ndf.arrays import read_array, stored_values
from drengine.formats.ndf.values import with_nan
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Structure, find
from drengine.runtime.spilled import elementwise, matrix_rows

_OFFSETS = ("STACKZERO", "BZERO", "BSCALE")


def is_compressed(ndf: Structure, more: dict[str, Node]) -> bool:
    words = find(ndf, "DATA_ARRAY", "DATA")
    is_words = getattr(words, "dtype", None) == np.int16 and getattr(words, "ndim", 0) == 3
    return is_words and find(more.get("SCUBA2"), "STACKZERO") is not None


def decoded(words: NDArray[Any], more: dict[str, Node]) -> NDArray[Any]:
    """The counts. Takes the offsets out of `more`, so that a copy is not decoded again."""
    frames, shape, own = len(words), words.shape[1:], more["SCUBA2"]
    by_pixel = _offsets(own, "STACKZERO", shape).ravel()
    by_frame = _offsets(own, "BZERO", (frames,))
    has_scale = find(own, "BSCALE") is not None
    scale = float(number(find(own, "BSCALE"), "MORE.SCUBA2.BSCALE")) if has_scale else 1.0
    if not 0 < abs(scale) < 2**32:
        raise BadDataError(f"MORE.SCUBA2.BSCALE is {scale:g}")
    rows, pixels, overrides = _overrides(more.pop("INCOMPS", None), frames, shape)
    assert isinstance(own, Structure)
    more["SCUBA2"] = Structure(
        own.type, {k: v for k, v in members(own).items() if k not in _OFFSETS}
    )
    declared_bytes("DATA_ARRAY, decompressed", words.shape, np.dtype(np.float64))
    first = 0

    def read_next(count: int) -> NDArray[Any]:
        nonlocal first
        start, first = first, first + count // len(by_pixel)
        counts = matrix_rows(words, start, first) + by_frame[start:first, np.newaxis]
        here = (start <= rows) & (rows < first)
        counts[rows[here] - start, pixels[here]] = overrides[here]
        return np.asarray(np.trunc(scale * (counts + by_pixel)))

    counts = read_signal(words.shape, np.dtype(np.float64), read_next)
    return elementwise(lambda values: narrowed(values, np.dtype(np.int32)), counts)


def _offsets(own: Node, name: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
    values = read_array(find(own, name, "DATA_ARRAY"), f"MORE.SCUBA2.{name}")
    if values.shape != shape:
        raise BadDataError(f"MORE.SCUBA2.{name} has shape {values.shape}, and should have {shape}")
    return values.astype(np.float64)


def _overrides(
    incomps: Node | None, frames: int, shape: tuple[int, ...]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The frame, pixel and value of each sample that did not fit a word."""
    found = [np.empty((0, 3))]
    for frame, cell in enumerate(cells(incomps)):
        if (node := find(cell, "INCOMP", "DATA_ARRAY")) is not None:
            pairs = integers(stored_values(node, "INCOMP"), "INCOMP")
            if pairs.shape[-1:] != (2,):
                raise BadDataError(f"MORE.INCOMPS has shape {pairs.shape} in frame {frame + 1}")
            pairs = with_nan(pairs.reshape(-1, 2), "INCOMP")
            found.append(np.column_stack((np.full(len(pairs), frame), pairs)))
    rows, pixels, values = np.concatenate(found).T
    if not ((rows < frames) & (pixels >= 0) & (pixels < np.prod(shape))).all():
        raise BadDataError("MORE.INCOMPS names a frame or a pixel that the data do not have")
    return rows.astype(np.int64), pixels.astype(np.int64), values
