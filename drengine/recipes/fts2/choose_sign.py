"""A measured phase leaves the sign of the spectrum open."""

from drengine.recipes.fts2.state import Fts2, PhasedStrip
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.grid import LEAST_DS_LENGTH
from drengine.steps.phase.sharing import summarise
from drengine.steps.phase.signs import orient


class ChooseSign(PixelStage[Fts2, PhasedStrip]):
    """Gives scans and pixels the array's sign, and then turns negative pixels over unless kept."""

    name = "sign"
    parameters = ("sign",)

    def prepare(self, run: Fts2) -> None:
        self.note = run.parameters.sign
        if run.parameters.sign != "keep":
            return
        if run.parameters.phase == "magnitude" or run.parameters.absolute:
            run.context.warn("negative pixels are real here, but a magnitude makes them positive")
        elif run.given.sign == "auto" and not run.is_one_of_several:
            run.say("both ports are open, so the signs between pixels are kept")
        elif run.is_in_counts and run.instrument.is_fts2:
            run.context.warn("sign=keep on raw counts keeps each bolometer's own polarity too")

    def apply(self, run: Fts2, strip: PhasedStrip) -> None:
        directions, ds_length = run.recording.directions, run.grid.ds_length
        if ds_length >= LEAST_DS_LENGTH:
            keeps, is_steady = run.parameters.sign == "keep", run.array_phase.is_steady
            orient(strip.phases, strip.expected, directions, ds_length, keeps, is_steady)
        fits = summarise(strip.phases.fits, strip.usable, directions)
        run.fits[:, :, strip.groups] = fits.transpose(1, 2, 0, 3)
