"""Interferograms that the instrument has already filtered and decimated: section 2.2."""

from dataclasses import replace

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.recipes.complex_scans import ComplexScans
from drengine.recipes.gifts.find_band import stated_band
from drengine.recipes.gifts.state import Gifts
from drengine.recipes.stage import Stage


class Unfold(Stage[Gifts]):
    """Turns complex, decimated interferograms into finer real ones that hold the same band."""

    name = "complex signal"
    parameters = ("band",)

    def applies(self, run: Gifts) -> bool:
        return "signal" in run.dataset and run.dataset["signal"].dtype.kind == "c"

    def prepare(self, run: Gifts) -> None:
        run.complex_scene = run.dataset
        real, self.note = unfolded(run, run.dataset)
        run.take(real)
        run.input_samples = len(real["position"])
        run.settle(deglitch=0, mend_jumps=False)  # The filter has spread any glitch or step.
        run.say(f"complex signal: {self.note}")


def unfolded(run: Gifts, view: Dataset) -> tuple[Dataset, str]:
    identity = "stated band", run.files.identity["calibration"], run.given.band
    if not (band := run.context.calibration(lambda: stated_band(run) or (), *identity)):
        raise BadParameterError("complex interferograms need band, since they do not show theirs")
    if "position" not in view:
        raise BadDataError(f"{view.name} is complex, so it needs a position for each sample")
    centre, factor = run.given.stage_centre or 0.0, run.given.opd_factor or 1.0
    scans = ComplexScans(run, view, centre, factor, is_in_time=True)
    cycles = tuple(scans.step_cm * edge for edge in band)
    arrays, note = scans.unfolded(cycles, f"{view.name}, being complex,")
    return replace(view, arrays=arrays), note
