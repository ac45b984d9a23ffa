"""Joins the consecutive files of one observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.tree import Node, Structure
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Stage
from drengine.runtime.spilled import joined

_SHARED_KEYWORDS = ("SUBARRAY", "FILTER", "OBSID", "OBSNUM", "FTS_CNTR")
_FILE_NUMBER = "NSUBSCAN"
_CONSTANTS = ("laser_wavelength_nm",)
_PER_FRAME_EXTENSIONS = ("JCMTSTATE", "FRAMEDATA")


class JoinFiles(Stage[Reduction]):
    """Joins the consecutive files of one observation, in the order of NSUBSCAN or as given."""

    name = "joining"

    def applies(self, run: Reduction) -> bool:
        return len(run.parts) > 1

    def prepare(self, run: Reduction) -> None:
        self.note = f"{len(run.parts)} files"
        run.take(_joined(run.parts))
        run.parts.clear()

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return run.dataset.arrays


def _joined(parts: Sequence[Dataset]) -> Dataset:
    parts = _in_order(parts)
    for part in parts:
        _check_alike(parts[0], part)
    sources = [part.source for part in parts if part.source]
    if repeated := {source for source in sources if sources.count(source) > 1}:
        raise BadParameterError(f"{min(repeated)} is named twice")
    arrays = {name: joined(part[name] for part in parts) for name in _sampled(parts[0])}
    arrays |= {name: parts[0][name] for name in _CONSTANTS if name in parts[0]}
    extensions = dict(parts[0].extensions)
    for name in extensions.keys() & _PER_FRAME_EXTENSIONS:
        extensions[name] = _join_frames([part.extensions.get(name) for part in parts], parts)
    return replace(parts[0], arrays=arrays, extensions=extensions, other_sources=tuple(sources[1:]))


def _sampled(first: Dataset) -> list[str]:
    """The arrays that have a value for each sample."""
    if "laser" in first and "position" not in first:
        return ["signal", "laser", *(["time"] if "time" in first else [])]
    return ["signal", "position"]


def _in_order(parts: Sequence[Dataset]) -> Sequence[Dataset]:
    numbers = {part: Header(part.header).number(_FILE_NUMBER) or 0 for part in parts}
    if len(set(numbers.values())) < len(parts) or 0 in numbers.values():
        return parts
    ordered = sorted(parts, key=numbers.__getitem__)
    for earlier, later in pairwise(ordered):
        if numbers[later] != numbers[earlier] + 1:
            raise BadDataError(
                f"the files are not consecutive: {_FILE_NUMBER} is {numbers[earlier]:g} in "
                f"{earlier.name} and {numbers[later]:g} in {later.name}"
            )
    return ordered


def _check_alike(first: Dataset, part: Dataset) -> None:
    signal = part["signal"]
    for name in _sampled(first)[1:]:
        if not signal.ndim or part[name].shape != (len(signal), *first[name].shape[1:]):
            raise BadDataError(
                f"the {name}s of {part.name} have shape {part[name].shape}, "
                f"and its signal {signal.shape}"
            )
    ours, theirs = Header(first.header), Header(part.header)
    facts = {keyword: (ours.text(keyword), theirs.text(keyword)) for keyword in _SHARED_KEYWORDS}
    facts["the array's shape"] = str(first["signal"].shape[1:]), str(signal.shape[1:])
    facts["the unit"] = first.units.get("signal", ""), part.units.get("signal", "")
    for fact, (one, other) in facts.items():
        if one and other and one != other:
            raise BadDataError(
                f"the files are not of one observation and subarray: {fact} is {one} in "
                f"{first.name} and {other} in {part.name}"
            )


def _join_frames(nodes: Sequence[Node | None], parts: Sequence[Dataset]) -> Node:
    """The components that hold a value for every frame of every file."""
    structures = [node if isinstance(node, Structure) else Structure("") for node in nodes]
    joined: dict[str, Node] = {}
    for name, first in structures[0].components.items():
        pieces = [
            piece
            for structure, part in zip(structures, parts, strict=True)
            if isinstance(piece := structure.components.get(name), np.ndarray)
            and isinstance(first, np.ndarray)
            and piece.shape == (len(part["signal"]), *first.shape[1:])
        ]
        # Starlink shortens a component that never changes to one value, which holds for all.
        joined[name] = np.concatenate(pieces) if len(pieces) == len(parts) else first
    return Structure(structures[0].type, joined)
