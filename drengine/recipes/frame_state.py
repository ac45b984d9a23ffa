"""What the JCMT records for each frame, in `MORE.JCMTSTATE`. One value may stand for a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.tree import Node, Structure, bad_value, find

STATE = "JCMTSTATE"
MOVING_SYSTEMS = ("APP", "AZEL")
"""Those of TCS_TR_SYS in which a target does not stay among the stars."""
NO_SECONDARY, NO_TELESCOPE, NO_STAGE = 1, 2, 16
"""Bits of JOS_DRCONTROL: that system's values are missing from the frame."""


def frames_of(dataset: Dataset) -> int:
    return len(dataset["signal"]) if dataset["signal"].ndim else 0


def as_numbers(node: Node | None) -> Floats | None:
    """With NaN for bad values."""
    if not isinstance(node, np.ndarray) or node.dtype.kind not in "iuf":
        return None
    return np.where(node == bad_value(node.dtype), np.nan, node.astype(np.float64))


def column(dataset: Dataset, name: str) -> Floats:
    """A value for each frame, which is NaN where there is none."""
    values, frames = as_numbers(find(dataset.extensions.get(STATE), name)), frames_of(dataset)
    fits = values is not None and values.size in (1, frames)
    return np.broadcast_to(np.ravel(values if fits else np.nan), (frames,))  # type: ignore[arg-type]


def text(node: Node | None) -> str:
    """The first value, in capitals."""
    is_text = isinstance(node, np.ndarray) and node.dtype.kind == "S" and node.size
    return node.flat[0].decode("latin-1").strip().upper() if is_text else ""  # type: ignore[union-attr]


def lacks(dataset: Dataset, systems: int) -> Mask:
    control = np.nan_to_num(column(dataset, "JOS_DRCONTROL")).clip(0, 2**31)
    return control.astype(np.int64) & systems > 0


def joined_columns(nodes: Sequence[Node | None], frames: Sequence[int]) -> Structure:
    """Each column of the result has a value for every frame, or one value that holds for all."""
    structures = [node for node in nodes if isinstance(node, Structure)]
    joined: dict[str, Node] = {}
    for name in dict.fromkeys(name for one in structures for name in one.components):
        pieces = [find(node, name) for node in nodes]
        model = next((piece for piece in pieces if isinstance(piece, np.ndarray)), None)
        if model is None:
            joined[name] = next(
                one.components[name] for one in structures if name in one.components
            )
        elif model.shape[:1] != (frames[0],) and all(np.array_equal(model, one) for one in pieces):  # type: ignore[arg-type]
            joined[name] = model
        else:
            filled = [_filled(*pair, model) for pair in zip(pieces, frames, strict=True)]
            joined[name] = np.concatenate(filled)
    return Structure(structures[0].type, joined)


def _filled(piece: Node | None, frames: int, model: NDArray[Any]) -> NDArray[Any]:
    shape = frames, *model.shape[1:]
    is_alike = isinstance(piece, np.ndarray) and piece.dtype.kind == model.dtype.kind
    if is_alike and isinstance(piece, np.ndarray) and (piece.size == 1 or piece.shape == shape):
        return np.broadcast_to(piece, shape)
    return np.full(shape, bad_value(model.dtype) if model.dtype.kind in "iuf" else 0, model.dtype)
