"""Joins the consecutive files of one observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Arrays
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header, card, cards_by_keyword, with_cards
from drengine.model.tree import Node, Structure, find, replaced
from drengine.recipes.budget import Budget
from drengine.recipes.frame_state import (
    NO_TELESCOPE,
    STATE,
    column,
    frames_of,
    joined_columns,
    lacks,
)
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Stage
from drengine.recipes.stages.merge_clocks import checked_clock
from drengine.runtime.spilled import joined

_SHARED_KEYWORDS = ("SUBARRAY", "FILTER", "OBSID", "OBSNUM", "FTS_CNTR", "FTS_SH8C", "FTS_SH8D")
_POINTING_KEYWORDS = ("MAP_X", "MAP_Y")
_FILE_NUMBER = "NSUBSCAN"
_CONSTANTS = ("laser_wavelength_nm",)
_PER_FRAME_EXTENSIONS = (STATE, "FRAMEDATA")
_DARK_SQUIDS = ("DKSQUID", "DATA_ARRAY", "DATA")


class JoinFiles(Stage[Reduction]):
    """Joins the consecutive files of one observation, in the order of NSUBSCAN or as given."""

    name = "joining"

    def applies(self, run: Reduction) -> bool:
        return len(run.parts) > 1

    def prepare(self, run: Reduction) -> None:
        self.note = f"{len(run.parts)} files"
        parts = self.in_order(run)
        check_alike(parts)
        run.take(_joined(parts, self.beside_the_signal(run, parts), run.budget))
        run.joined_headers = [(frames_of(part), part.header) for part in parts]
        run.parts.clear()

    def in_order(self, run: Reduction) -> Sequence[Dataset]:
        return _in_order(run.parts, run.set_aside)

    def beside_the_signal(self, run: Reduction, parts: Sequence[Dataset]) -> Arrays:
        """The other arrays of the joined recording."""
        first = parts[0]
        axes = ["laser"] if "laser" in first and "position" not in first else ["position"]
        if "position_time" in first:
            return on_one_clock(parts, "position_time", axes) | on_one_clock(parts, "time", ())
        axes += ["time"] * (axes == ["laser"] and "time" in first)
        return {name: joined([_for_each_frame(name, one, first) for one in parts]) for name in axes}

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return run.dataset.arrays


def check_alike(parts: Sequence[Dataset], by_pointing_too: bool = True) -> None:
    """Refuse files that are not of one observation and subarray."""
    sources = [part.source for part in parts if part.source]
    if repeated := {source for source in sources if sources.count(source) > 1}:
        raise BadParameterError(f"{min(repeated)} is named twice")
    # With the telescope's own state, each pointing gets a spectrum of its own.
    keywords = _SHARED_KEYWORDS + _POINTING_KEYWORDS * (
        by_pointing_too and not all(map(_has_pointing, parts))
    )
    first, ours = parts[0], _facts(parts[0], keywords)
    for part in parts[1:]:
        for fact, other in _facts(part, keywords).items():
            if ours.get(fact) and other and ours[fact] != other:
                raise BadDataError(
                    f"the files are not of one observation and subarray: {fact} is {ours[fact]} "
                    f"in {first.name} and {other} in {part.name}"
                )


def _has_pointing(part: Dataset) -> bool:
    return bool((np.isfinite(column(part, "TCS_TR_AC1")) & ~lacks(part, NO_TELESCOPE)).any())


def _facts(part: Dataset, keywords: Sequence[str]) -> dict[str, str]:
    header = Header(part.header)
    facts = {keyword: header.text(keyword) for keyword in keywords}
    shape, unit = str(part["signal"].shape[1:]), part.units.get("signal", "")
    return facts | {"the array's shape": shape, "the unit": unit}


def on_one_clock(parts: Sequence[Dataset], clock: str, names: Sequence[str]) -> Arrays:
    """A clock and the arrays that run on it. Where the files overlap, the earlier one counts."""
    pieces: dict[str, list[NDArray[Any]]] = {name: [] for name in (clock, *names)}
    latest_s = -np.inf
    for part in parts:
        clock_s = checked_clock(part, clock, len(np.atleast_1d(part[clock])))
        is_new = clock_s > latest_s
        if not is_new.any() or (clock == "time" and not is_new.all()):
            raise BadDataError(
                f"the files overlap or are out of order: {clock} starts at {clock_s[0]:.10g} s in "
                f"{part.name}, and the file before it ends at {latest_s:.10g} s"
            )
        for name, own in pieces.items():
            if part[name].shape != (len(clock_s), *parts[0][name].shape[1:]):
                raise BadDataError(
                    f"'{name}' in {part.name} has shape {part[name].shape}, which does not fit "
                    f"its {len(clock_s)} values of {clock} or the other files"
                )
            own.append(np.asarray(part[name])[is_new])
        latest_s = clock_s[-1]
    return {name: np.concatenate(own) for name, own in pieces.items()}


def _joined(parts: Sequence[Dataset], arrays: Arrays, budget: Budget) -> Dataset:
    first, signals = parts[0], [part["signal"] for part in parts]
    spills = signals[0].ndim > 1 and not budget.admits_cube(sum(one.nbytes for one in signals))
    arrays |= {"signal": joined(signals, spills)}
    arrays |= {name: first[name] for name in _CONSTANTS if name in first}
    others = tuple(part.source for part in parts[1:] if part.source)
    header, extensions = _whole_header(parts), _whole_extensions(parts)
    return replace(first, arrays=arrays, header=header, extensions=extensions, other_sources=others)


def _for_each_frame(name: str, part: Dataset, first: Dataset) -> NDArray[Any]:
    frames = frames_of(part)
    if STATE in part.extensions and (name not in part or part[name].size == 1):
        return np.full(frames, part[name].item() if name in part else np.nan, np.float32)
    if not frames or part[name].shape != (frames, *first.arrays.get(name, part[name]).shape[1:]):
        raise BadDataError(
            f"the {name}s of {part.name} have shape {part[name].shape}, "
            f"and its signal {part['signal'].shape}"
        )
    return part[name]


def _in_order(parts: Sequence[Dataset], set_aside: Sequence[Dataset]) -> Sequence[Dataset]:
    numbers = {part: Header(part.header).number(_FILE_NUMBER) or 0 for part in parts}
    if len(set(numbers.values())) < len(parts) or 0 in numbers.values():
        return parts
    ordered = sorted(parts, key=numbers.__getitem__)
    others = {Header(part.header).number(_FILE_NUMBER) or 0 for part in set_aside}
    for earlier, later in pairwise(ordered):
        low, high = numbers[earlier], numbers[later]
        if high != low + 1 + sum(low < other < high for other in others):
            raise BadDataError(
                f"the files are not consecutive: {_FILE_NUMBER} is {low:g} in {earlier.name} and "
                f"{high:g} in {later.name}; give those between too, even darks and flats"
            )
    return ordered


def _whole_header(parts: Sequence[Dataset]) -> tuple[str, ...]:
    """The first file's, with the values at the end of the last and the time of all."""
    headers, known = [Header(part.header) for part in parts], cards_by_keyword(parts[0].header)
    new = {}
    for cards in (cards_by_keyword(part.header) for part in parts[1:]):
        for keyword, one in cards.items():
            has_twin = keyword.endswith("EN") and f"{keyword[:-2]}ST" in known | cards
            if has_twin or keyword.endswith("END") or keyword == "STATUS":
                new[keyword] = one
    times_s = {name: [one.number(name) for one in headers] for name in ("INT_TIME", "EXP_TIME")}
    for name, each_s in times_s.items():
        # EXP_TIME may be that of one measurement, which joining does not lengthen.
        if all(each_s) and each_s == times_s["INT_TIME"]:
            new[name] = card(name, round(float(np.sum(each_s)), 6), "[s] Of all the files")  # type: ignore[arg-type]
    whole = Header(with_cards(parts[0].header, new))
    ends = [whole.number("AMSTART"), whole.number("AMEND")]
    if airmasses := [
        *filter(None, ends if any(ends) else (one.number("AIRMASS") for one in headers))
    ]:
        new["AIRMASS"] = card("AIRMASS", round(float(np.mean(airmasses)), 6), "Mean of the run")
    return with_cards(parts[0].header, new)


def _whole_extensions(parts: Sequence[Dataset]) -> dict[str, Node]:
    extensions, frames = dict(parts[0].extensions), [frames_of(part) for part in parts]
    for name in _PER_FRAME_EXTENSIONS:
        if isinstance(extensions.get(name), Structure):
            extensions[name] = joined_columns([one.extensions.get(name) for one in parts], frames)
    squids: list[Any] = [find(part.extensions.get("SCUBA2"), *_DARK_SQUIDS) for part in parts]
    if squids[0] is not None:
        shapes = [getattr(one, "shape", ()) for one in squids]
        if shapes == [(count, *shapes[0][1:]) for count in frames]:
            extensions["SCUBA2"] = replaced(
                extensions["SCUBA2"], _DARK_SQUIDS, np.concatenate(squids)
            )
        else:
            extensions["SCUBA2"] = replaced(extensions["SCUBA2"], _DARK_SQUIDS[:1], None)
    return extensions
