"""The spectrum of `background`, made from its recording if need be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.calibration_files import subarray_of
from drengine.recipes.fts2.background import as_background
from drengine.recipes.fts2.choose_sizes import ChooseSizes
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.reduction import held_bytes
from drengine.recipes.runner import Runner
from drengine.recipes.stage import Stage
from drengine.steps.interferograms.grid import lay_out

_OF_NO_RATIO = ("product", "projection", "flux_calibration", "velocity_frame", "live")
_FOR_THE_BACKGROUND = {
    "variance": "true",
    **dict.fromkeys(("background", "keep", "keep_scans", "keep_opd", "absolute")),
    **dict.fromkeys(("amplitude_and_phase", "archive_headers")),
}
_SHARE_OF_THE_JOB, _LOSS_OF_RESOLUTION = 0.45, 1.2


class OpenBackground(Stage[Fts2]):
    """Reduces the background if it is a recording, and cuts both to the OPD that they share."""

    name = "background"
    parameters = ("background",)

    def check(self, parameters: Parameters) -> None:
        for name in _OF_NO_RATIO if parameters.background else ():
            if getattr(parameters, name) != Parameters.model_fields[name].default:
                raise BadParameterError(f"background gives a ratio, which does not go with {name}")

    def applies(self, run: Fts2) -> bool:
        # A trace ends before the division, and its parameters have the OPD that was shared.
        return bool(run.given.background) and "background" in run.files and not run.is_traced

    def prepare(self, run: Fts2) -> None:
        file, reach_cm = run.background_file, _reach_cm(run)
        ours, theirs = subarray_of(run.dataset), subarray_of(file)
        if ours and theirs and ours != theirs:
            raise BadDataError(
                f"the background {file.name} is of {theirs}, and {run.dataset.name} of {ours}; "
                "{subarray} in its name stands for the one that is being reduced"
            )
        run.budget.held["background", run.files.identity["background"]] = _held_bytes(file)
        is_recording = "spectrum" not in file
        spectra = _reduced(run, file, reach_cm) if is_recording else file
        run.background = as_background(spectra, file.name, run)
        self.note = "a recording" if is_recording else "a spectrum"
        if (theirs_cm := run.background.channels.reach_cm) and _is_shorter(theirs_cm, reach_cm):
            run.settle(max_opd=theirs_cm)
            tell = run.context.warn if reach_cm > _LOSS_OF_RESOLUTION * theirs_cm else run.say
            tell(
                f"{run.dataset.name} reaches an OPD of {reach_cm:.4g} cm, but is cut to the "
                f"{theirs_cm:.4g} cm of the background"
            )

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        """As it is before it goes onto the output's channels."""
        assert run.background
        arrays = {"": "spectrum", "wavenumber": "wavenumber", "variance": "variance"}
        file, kept = run.background.file, {}
        for ending, name in arrays.items():
            if name in file:
                kept[ending] = file[name]
                run.units[f"{self.name}_{ending}".rstrip("_")] = file.units.get(name, "")
        return kept


def _reduced(run: Fts2, file: Dataset, reach_cm: float) -> Dataset:
    context = run.context.for_part("background: ", run.progress, _SHARE_OF_THE_JOB)
    own = Fts2(
        [file], run.files, run.asked.updated(_FOR_THE_BACKGROUND), context, budget=run.budget
    )
    # A limit that is named is to serve the sample too.
    run.budget.foreseen_bytes = max(run.budget.foreseen_bytes, run.foreseen_bytes())
    runner = Runner(run.recipe, own)
    try:
        runner.prepare(before=ChooseSizes)
        if _is_shorter(reach_cm, _reach_cm(own)):
            own.settle(max_opd=reach_cm)
        result = runner.reduce()
    except BadDataError as error:
        raise type(error)(f"the background {file.name}: {error}") from error
    run.progress = _SHARE_OF_THE_JOB
    run.context.count_plans_of(context)
    return result


def _held_bytes(file: Dataset) -> int:
    """Its cubes are small, or else in scratch files."""
    rest = {name: one for name, one in file.arrays.items() if name not in ("spectrum", "variance")}
    return held_bytes([replace(file, arrays=rest)])


def _reach_cm(run: Fts2) -> float:
    """The greatest OPD that it would be transformed to."""
    recording, is_fts2 = run.recording, run.instrument.is_fts2
    grid = lay_out(
        recording.typical_scan, recording.range_cm, run.burst.zpd_cm, run.parameters, is_fts2
    )
    return grid.ss_length * grid.step_cm


def _is_shorter(reach_cm: float, other_cm: float) -> bool:
    """By more than the rounding of positions."""
    return reach_cm < (1 - 1e-6) * other_cm
