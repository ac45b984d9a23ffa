"""`live=true`: the co-added spectra of an observation that is still being recorded.

Each file is read once. Its frames wait until they complete a sweep, which is then reduced and added
to running sums. Those stay warm, so a further file costs the same however many came before.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError, NothingYetError
from drengine.model.header import Header, card, cards_by_keyword, with_cards
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.calibration_files import CalibrationFiles
from drengine.recipes.context import Context
from drengine.recipes.frame_state import NO_STAGE, frames_of, lacks
from drengine.recipes.fts2.archive import parent_cards
from drengine.recipes.fts2.choose_sizes import ChooseSizes, natural_reach_cm
from drengine.recipes.fts2.group_pointings import SAME_POINTING_ARCSEC
from drengine.recipes.fts2.read_header import stage_centre_mm
from drengine.recipes.fts2.recipe import FTS2
from drengine.recipes.fts2.select import FAST_FLAT, SCIENCE, check_fts2_in_beam, kind_of
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.runner import Runner
from drengine.recipes.running_sums import Pointing, Spectra, accumulate, means_of, weights_of
from drengine.recipes.stages.join import check_alike
from drengine.steps.interferograms.scans import find_sweeps

_SYMMETRY, _RESTING_FRAMES = 0.85, 3
_SPARE_SHARE, _LONGER = 0.01, 1.2
"""Of the first sweep's reach: what later ones may lack, and what shows that it was only a stub."""
_MOST_WARNINGS = 8
_IN_ALL_PIECES = Quality.DEAD | Quality.NO_BURST | Quality.UNCALIBRATED
_MAPS_OF_EACH_POINTING = ("quality", "resolution", "ra", "dec")
_AT_THE_START = ("DATE-OBS", "AMSTART", "AZSTART", "ELSTART", "WVMTAUST", "TAU225ST", "NSUBSCAN")


class Source(NamedTuple):
    identity: Hashable
    """It changes whenever the content does."""
    read: Callable[[], Dataset]


@dataclass(eq=False)
class _Observation:
    identities: list[Hashable] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    first: Dataset | None = None
    """The first science file, less its data."""
    flat: Dataset | None = None
    waiting: list[Dataset] = field(default_factory=list)
    """Science files with frames that no reduced sweep holds. The others have no position."""
    reach_cm: float | None = None
    travel: float = 0.0
    pointings: list[Pointing] = field(default_factory=list)
    scans: int = 0
    latest: Dataset | None = None
    warnings: dict[str, None] = field(default_factory=dict)


def reduce_live(
    sources: Sequence[Source], parameters: Parameters, files: CalibrationFiles, context: Context
) -> Dataset:
    """`sources` are one subarray's files so far, in the order in which they were written."""
    if parameters.recipe != "fts2" or parameters.is_for_the_sky or parameters.product != "spectra":
        raise BadParameterError("live=true gives the spectra of one subarray of FTS-2, and no more")
    parameters = parameters.in_terms_of_opd()
    key = sources[0].identity, parameters.model_dump_json(), *files.identity.items()
    kept = context.plans.take_unfinished(key)
    identities = [one.identity for one in sources]
    is_kept = (
        isinstance(kept, _Observation) and kept.identities == identities[: len(kept.identities)]
    )
    observation = kept if is_kept and isinstance(kept, _Observation) else _Observation()
    for source in sources[len(observation.identities) :]:
        _take_in(observation, source.read(), parameters, files, context)
        observation.identities.append(source.identity)
        context.on_progress(len(observation.identities) / len(sources))
    context.plans.keep_unfinished(key, observation)
    if observation.latest is None:
        raise NothingYetError(f"no sweep is complete yet in the {len(sources)} files so far")
    context.on_message(f"so far: {observation.scans} scans")
    return _product(observation, observation.latest, parameters)


def _take_in(
    observation: _Observation,
    file: Dataset,
    parameters: Parameters,
    files: CalibrationFiles,
    context: Context,
) -> None:
    if file.source and file.source in observation.names:
        raise BadParameterError(f"{file.source} is named twice")
    observation.names.append(file.source)
    if (kind := kind_of(file)) == SCIENCE:
        check_fts2_in_beam(file, False)
        if not Header(file.header).is_fts2:
            raise BadDataError(f"live=true is for FTS-2, and the header of {file.name} is not its")
        if observation.first:
            check_alike([observation.first, file], by_pointing_too=False)
        else:  # With one frame, for its shape.
            frame = {"signal": np.empty((1, *file["signal"].shape[1:]), np.int8)}
            observation.first = replace(file, arrays=frame, extensions={})
        position = np.array(
            np.broadcast_to(file.arrays.get("position", np.nan), frames_of(file)), float
        )
        position[lacks(file, NO_STAGE)] = np.nan
        observation.waiting.append(replace(file, arrays={**file.arrays, "position": position}))
    if observation.waiting:
        _reduce_whole_sweeps(observation, kind != SCIENCE, parameters, files, context)
    if kind != SCIENCE:
        observation.waiting.clear()
    if kind == FAST_FLAT:
        observation.flat = file


def _reduce_whole_sweeps(
    observation: _Observation,
    has_stopped: bool,
    parameters: Parameters,
    files: CalibrationFiles,
    context: Context,
) -> None:
    waiting = observation.waiting
    position = np.concatenate([one["position"] for one in waiting])
    centre = parameters.stage_centre or stage_centre_mm(Header(waiting[0].header))
    try:
        sweeps = find_sweeps(position)
    except BadDataError:  # The stage is at rest.
        del waiting[:-1]
        return
    ended = [
        one for one in sweeps if has_stopped or one.rows.max() < len(position) - _RESTING_FRAMES
    ]
    whole, usable = [], np.full(len(position), np.nan)
    for sweep in ended:
        sides = np.array([centre - sweep.position[0], sweep.position[-1] - centre])
        if sides.min() > _SYMMETRY * max(sides.max(), observation.travel / 2):
            whole.append(sweep)
            rows = slice(sweep.rows.min(), sweep.rows.max() + 1)
            usable[rows] = position[rows]
    if whole:
        if (travel := max(one.travel for one in whole)) > _LONGER * observation.travel:
            observation.travel, observation.reach_cm, observation.scans = travel, None, 0
            observation.pointings.clear()
        _add(observation, _with_positions(waiting, usable), parameters, files, context)
    position[: max((one.rows.max() + 1 for one in ended), default=0)] = np.nan
    waiting[:] = _with_positions(waiting, position)


def _with_positions(parts: list[Dataset], position: Floats) -> list[Dataset]:
    """From the first that has any."""
    pieces = np.split(position, np.cumsum([frames_of(one) for one in parts[:-1]]))
    first = next((n for n, piece in enumerate(pieces) if np.isfinite(piece).any()), len(parts))
    pairs = zip(parts[first:], pieces[first:], strict=True)
    return [replace(part, arrays={**part.arrays, "position": piece}) for part, piece in pairs]


def _add(
    observation: _Observation,
    parts: list[Dataset],
    parameters: Parameters,
    files: CalibrationFiles,
    context: Context,
) -> None:
    changes = {"variance": "true", "keep": None, "keep_scans": False}
    given = parameters.updated(changes | {"max_opd": observation.reach_cm or parameters.max_opd})
    quiet = Context(context.plans, cube_bytes=context.cube_bytes)
    flats = [observation.flat] if observation.flat else []
    run = Fts2([*flats, *parts], files.for_input(parts[0]), given, quiet)
    if given.memory_limit:  # A limit that is named is to serve later pieces, which may be longer.
        run.budget.foreseen_bytes = run.foreseen_bytes()
    runner = Runner(FTS2, run)
    runner.prepare(before=ChooseSizes)
    reach_cm = natural_reach_cm(run)
    if observation.reach_cm is None:
        is_as_asked = reach_cm == parameters.max_opd
        observation.reach_cm = reach_cm * (1 if is_as_asked else 1 - _SPARE_SHARE)
    elif reach_cm < observation.reach_cm:
        context.warn(f"sweeps in {parts[-1].name} are shorter than the first, so they are left out")
        return
    run.settle(max_opd=observation.reach_cm, ss_length=None)
    result = runner.reduce()
    for text in quiet.warnings:
        if text not in observation.warnings:
            context.warn(text)
    observation.warnings |= dict.fromkeys(quiet.warnings)
    counts = run.recording.at_pointing.sum(axis=1)
    for number, count in enumerate(counts):
        own = {
            name: values[..., number, :, :] if len(counts) > 1 else values
            for name, values in result.arrays.items()
            if name in _MAPS_OF_EACH_POINTING
        }
        pointing = _pointing_at(observation, run.pointing_offsets[number], own["quality"])
        spectra = Spectra(result, number if len(counts) > 1 else None)
        accumulate(pointing, spectra, weights_of(spectra, run, count), run.budget)
        old, new = pointing.quality, own.pop("quality")
        pointing.quality = (old & new) | ((old | new) & ~np.uint16(_IN_ALL_PIECES))
        pointing.latest = own
    observation.scans += int(counts.sum())
    shared = {
        name: result[name] for name in result.arrays.keys() & {"wavenumber", "calibration_error"}
    }
    observation.latest = replace(result, arrays=shared, extensions=_lasting(result))


def _pointing_at(observation: _Observation, offset: Floats, quality: Any) -> Pointing:
    is_there = (
        np.hypot(*one.offset_arcsec - offset) < SAME_POINTING_ARCSEC
        for one in observation.pointings
    )
    if (pointing := next(compress(observation.pointings, is_there), None)) is None:
        observation.pointings.append(pointing := Pointing(offset, {}, quality, {}))
    return pointing


def _lasting(result: Dataset) -> dict[str, Any]:
    return {name: one for name, one in result.extensions.items() if name == "QUALITY_NAMES"}


def _product(observation: _Observation, latest: Dataset, parameters: Parameters) -> Dataset:
    each = [{"quality": one.quality, **one.latest} for one in observation.pointings]
    arrays = each[0]
    if len(each) > 1:
        names = [name for name in each[0] if all(name in one for one in each)]
        arrays = {name: np.stack([one[name] for one in each], axis=-3) for name in names}
        arrays["pointing_offset"] = np.array([one.offset_arcsec for one in observation.pointings])
    arrays = means_of(observation.pointings, parameters) | arrays
    assert observation.first
    assert latest.provenance
    first = cards_by_keyword(observation.first.header)
    cards = {name: first[name] for name in _AT_THE_START if name in first}
    cards["PARTIAL"] = card("PARTIAL", True, "The observation had not ended")
    cards |= parent_cards(observation.names) if parameters.archive_headers else {}
    record = replace(
        latest.provenance,
        input=", ".join(observation.names),
        sizes=latest.provenance.sizes | {"scans": observation.scans},
        warnings=tuple(observation.warnings)[-_MOST_WARNINGS:],
    )
    return replace(
        latest,
        arrays={**latest.arrays, **arrays},
        header=with_cards(latest.header, cards),
        origin=latest.origin and (1,) * (arrays["spectrum"].ndim - 2) + latest.origin[-2:],
        provenance=record,
        other_sources=(*latest.other_sources, *filter(None, observation.names)),
    )
