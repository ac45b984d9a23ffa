"""From the files of several recordings to the spectra of each."""

import copy
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.focal_plane import BEAMS_ARCSEC
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.recipes.calibration_files import subarray_of
from drengine.recipes.cubes import take_channels
from drengine.recipes.fts2.archive import parent_cards
from drengine.recipes.fts2.choose_sizes import ChooseSizes, natural_reach_cm
from drengine.recipes.fts2.field import CALIBRATOR_ZERO_FILL, Field, Member
from drengine.recipes.fts2.state import Fts2, waveband_of
from drengine.recipes.runner import Runner
from drengine.recipes.stage import Stage

_MARGIN_CHANNELS = 12
_LOSS_OF_RESOLUTION, _NOTES_SHOWN, _PREPARING = 1.2, 4, 0.2
_BYTES_PER_VALUE, _BYTES_PER_POINTING_AND_PIXEL = 12, 120
_MOST_BYTES_PER_FRAME = 3000
"""For a product of the sky, whose channels and pointings both come of frames."""


class ReduceEach(Stage[Field]):
    """Takes each subarray of each observation through the stages above, onto the same channels."""

    name = "subarrays"

    def prepare(self, run: Field) -> None:
        groups = _grouped(run.parts, run.given)
        run.parts.clear()
        run.take(Dataset({}))
        runners = {}
        for number, name in enumerate([*groups]):
            runners[name] = _open(run, name, groups.pop(name), number, len(groups) + number + 1)
        run.budget.foreseen_bytes = max(one.run.foreseen_bytes() for one in runners.values())
        if run.given.is_for_the_sky:
            zero_fill = max(one.run.given.zero_fill for one in runners.values())
            run.budget.foreseen_bytes += _MOST_BYTES_PER_FRAME * zero_fill * run.input_samples
        for number, (name, runner) in enumerate(runners.items(), start=1):
            _named(name, runner.prepare, ChooseSizes)
            run.context.on_progress(_PREPARING * number / len(runners))
        reaches_cm = {name: natural_reach_cm(_state(one)) for name, one in runners.items()}
        shortest, longest = (pick(reaches_cm, key=reaches_cm.__getitem__) for pick in (min, max))
        if reaches_cm[longest] > _LOSS_OF_RESOLUTION * reaches_cm[shortest]:
            run.context.warn(
                f"{longest} reaches an OPD of {reaches_cm[longest]:.3g} cm, but is cut to the "
                f"{reaches_cm[shortest]:.3g} cm of {shortest}"
            )
        if run.budget.limit_bytes:
            _require_the_rest(run, [*map(_state, runners.values())], reaches_cm[shortest])
        most_samples = max(len(one.run.signal.cube) for one in runners.values())
        for name in reaches_cm:
            own = _state(runner := runners.pop(name))
            if len(reaches_cm) > 1 and run.given.product != "zpd_map":
                own.settle(max_opd=reaches_cm[shortest], ss_length=None)
            _named(name, runner.prepare)
            # The longest recording is not to be refused only when the others are done.
            run.require(
                own.fewest_pixels, own.needs.least_bytes * most_samples // len(own.signal.cube)
            )
            run.members.append(_member(name, _named(name, runner.reduce), own))
            run.sources += own.files.sources
            run.context.count_plans_of(own.context)
            if len(run.members) == 1:
                run.parameters, run.unit, run.sizes = own.parameters, own.unit, own.sizes
            elif own.unit != run.unit:
                raise BadDataError(
                    f"{name} is in {own.unit}, and {run.members[0].name} in {run.unit}"
                )
            del own, runner
        _describe_whole(run)
        self.note, self._members = ", ".join(reaches_cm), run.members

    def records(self) -> list[StepRecord]:
        """Those of the recordings, put together, and then its own."""
        steps = defaultdict(list)
        for member in self._members:
            for step in member.result.provenance.steps if member.result.provenance else ():
                steps[step.name].append((member.name, step))
        self.seconds -= sum(one.seconds or 0 for own in steps.values() for _, one in own)
        self.seconds = max(self.seconds, 0)
        return [*(_together(own) for own in steps.values()), *super().records()]


def _require_the_rest(run: Field, recordings: list[Fts2], reach_cm: float) -> None:
    """Ask the later stages for their needs, with stand-ins for the spectra that are to come."""
    given, channels = recordings[0].given, 0
    if run.given.is_for_the_sky:
        low, high = recordings[0].parameters.band or (
            0,
            0.5 / recordings[0].recording.typical_scan.step,
        )
        margin = 2 * _MARGIN_CHANNELS * (run.given.product == "flux_calibration")
        channels = math.ceil((2 * reach_cm * (high - low) + margin) * given.zero_fill) + 2
    samples = sum(math.prod(one.result_shape) for one in recordings)
    run.budget.held["spectra"] = _BYTES_PER_VALUE * channels * samples
    run.budget.held["maps"] = _BYTES_PER_POINTING_AND_PIXEL * samples
    ahead = copy.copy(run)
    ahead.wavenumber, ahead.members = np.zeros(channels), [*map(_stand_in, recordings)]
    needs = {f"the {kind.name}": kind().peak_bytes(ahead) for kind in run.recipe.combined}
    what = max(needs, key=needs.__getitem__)
    run.budget.foreseen_bytes = max(needs[what], *(one.foreseen_bytes() for one in recordings))
    run.require(what if needs[what] else "the spectra", needs[what])


def _stand_in(run: Fts2) -> Member:
    view = run.view and replace(run.view, directions=run.view.directions[:, run.pixels])
    header = run.dataset.header
    if run.given.flux_calibration:  # It has the beam's width.
        header = (*header, *(one for one in run.files["flux_calibration"].header if "BEAMF" in one))
    return Member("", Dataset({}, header=header), view, np.zeros(0))


def _together(steps: list[tuple[str, StepRecord]]) -> StepRecord:
    first, notes = steps[0][1], [f"{name}: {step.note}" for name, step in steps if step.note]
    note = "; ".join(notes[:_NOTES_SHOWN] + ["and more"] * (len(notes) > _NOTES_SHOWN))
    seconds = None if first.seconds is None else sum(one.seconds or 0 for _, one in steps)
    is_same = len({one.note for _, one in steps}) == 1
    return StepRecord(
        first.name, any(one.ran for _, one in steps), first.note if is_same else note, seconds
    )


def _grouped(parts: list[Dataset], parameters: Parameters) -> dict[str, list[Dataset]]:
    groups, wavebands = defaultdict(list), {}
    for part in parts:
        header = Header(part.header)
        wavebands[waveband_of(header)] = part.name
        facts = (header.text(keyword) for keyword in ("UTDATE", "OBSNUM", "OBSID"))
        groups[(*facts, subarray_of(part))].append(part)
    if len(wavebands) > 1:
        listed = ", and ".join(
            f"{name} is of {one or 'no known'} um" for one, name in wavebands.items()
        )
        raise BadDataError(f"the inputs mix wavebands, which make separate products: {listed}")
    if parameters.is_for_the_sky and not wavebands.keys() <= BEAMS_ARCSEC.keys():
        raise BadDataError(f"{parts[0].name} gives no positions on the sky: it is not from FTS-2")
    observations = sorted({key[:3] for key in groups})
    if len(observations) > 1 and not parameters.is_for_the_sky:
        raise BadDataError(
            "the files are not of one observation, and only a map or a flux calibration is made of "
            f"several: they have OBSNUM {' and '.join(one[1] for one in observations[:2])}"
        )
    for observation in observations:
        own = [one for key, one in groups.items() if key[:3] == observation]
        numbers = [{Header(part.header).text("NSUBSCAN") for part in one} for one in own]
        if not set.intersection(*numbers):
            raise BadDataError(
                f"{own[0][0].name} and {own[-1][0].name} differ in SUBARRAY, but those have "
                "no NSUBSCAN in common; give all the files of each"
            )
    named: dict[str, list[Dataset]] = {}
    for key in sorted(groups, key=lambda key: (key[0], key[1].zfill(9), *key[2:])):
        name = (key[3] or "the input") + f" of observation {key[1]}" * (len(observations) > 1)
        named[name + f" ({key[2] or key[0]})" * (name in named)] = groups[key]
    return named


def _open(run: Field, name: str, parts: list[Dataset], number: int, count: int) -> Runner:
    start, end = (_PREPARING + (1 - _PREPARING) * (number + one) / count for one in (0, 1))
    context = run.context.for_part(f"{name}: " * (count > 1), start, end)
    changes: dict[str, Any] = {}
    if run.given.is_for_the_sky:
        changes = {"variance": "true", "keep": None, "keep_scans": False}
    if run.given.product == "flux_calibration":
        changes |= {"scale": "density", "apodization": "none", "zero_fill": CALIBRATOR_ZERO_FILL}
        changes |= {"velocity_frame": None}
    own = Fts2(
        parts, run.files.for_input(parts[0]), run.given.updated(changes), context, budget=run.budget
    )
    own.is_one_of_several = True
    return Runner(run.recipe, own)


def _state(runner: Runner) -> Fts2:
    assert isinstance(runner.run, Fts2)
    return runner.run


def _named(name: str, work: Any, *arguments: object) -> Any:
    try:
        return work(*arguments)
    except BadDataError as error:
        raise BadDataError(f"{name}: {error}".removeprefix("the input: ")) from error


def _member(name: str, result: Dataset, run: Fts2) -> Member:
    """For the sky only the band is kept, which is a small part of the channels."""
    arrays, band = dict(result.arrays), run.parameters.band
    if run.given.product == "zpd_map":
        arrays = {key: one for key, one in arrays.items() if key not in ("spectrum", "variance")}
    elif run.given.is_for_the_sky and band:
        margin = _MARGIN_CHANNELS * run.grid.spacing * (run.given.product == "flux_calibration")
        first, stop = np.searchsorted(run.wavenumber, (band[0] - margin, band[1] + margin))
        if stop <= first:
            raise BadDataError(f"{name} has no channel within the band")
        for key in "spectrum", "variance":
            arrays[key] = take_channels(arrays[key], np.arange(first, stop)).reshape(
                stop - first, -1
            )
        for key in arrays.keys() & {"wavenumber", "calibration_error"}:
            arrays[key] = arrays[key][first:stop]
    is_spectra = run.given.product == "spectra" and not run.given.is_for_the_sky
    extensions = result.extensions if is_spectra else run.own_extensions
    counts = run.recording.at_pointing.sum(axis=1).astype(np.float64)
    return Member(name, replace(result, arrays=arrays, extensions=extensions), run.view, counts)


def _describe_whole(run: Field) -> None:
    results = [one.result for one in run.members]
    first = results[0]
    calibration = set(run.sources)
    sources = [name for one in results for name in (one.source, *one.other_sources)]
    others = tuple(dict.fromkeys(one for one in sources[1:] if one and one not in calibration))
    run.dataset = replace(first, arrays={}, history=first.history[:-1], other_sources=others)
    run.units, run.wavenumber = dict(first.units), first["wavenumber"]
    run.sizes = {**run.sizes, "subarrays": len(run.by_subarray())}
    run.add_card("SUBARRAY", " ".join(run.by_subarray()), "In the order of the arrays")
    polarities = [
        Header(own[0].result.header).text("POLARITY") for own in run.by_subarray().values()
    ]
    if all(polarities):
        run.add_card("POLARITY", " ".join(polarities), "Of a burst from each subarray's own port")
    if run.given.archive_headers:
        kinds = {"zpd_map": "zpd", "flux_calibration": "gain"}
        product = kinds.get(run.given.product, "reduced" if run.given.is_for_the_sky else "spec")
        run.add_card("PRODUCT", product, "Pipeline product")
        run.cards |= parent_cards(sorted((first.source, *others)))
        if product not in kinds.values():
            run.own_extensions["QUALITY_NAMES"] = first.extensions["QUALITY_NAMES"]
    views = [one.view for one in run.members if one.view]
    if len({one.is_moving for one in views}) > 1:
        raise BadDataError("some of the observations follow a moving target, and others do not")
    objects = sorted({Header(one.header).text("OBJECT").upper() for one in results})
    if len(objects) > 1 and views and views[0].is_moving:
        raise BadDataError(f"the observations follow different targets: {' and '.join(objects)}")
