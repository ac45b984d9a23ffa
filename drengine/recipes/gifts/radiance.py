"""What is derived from the scene's mean radiance: its errors, and its temperature."""

from typing import ClassVar

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.gifts.state import EXTENDED, INTERNAL, Gifts, SceneStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.coadd import coadd
from drengine.steps.spectra.planck import brightness_temperature, planck
from drengine.steps.spectra.two_point import smoothing_gain

_RESIDUE_OVER_NOISE = 3.0
_LEAST_RESIDUE = 0.01
"""Of the hot blackbody's radiance."""


class EstimateErrors(PixelStage[Gifts, SceneStrip]):
    """Adds the blackbodies' noise to the variance, and checks that the imaginary part is noise."""

    name = "errors"
    flag_notes: ClassVar = {
        Quality.POOR_PHASE_FIT: (
            "with an imaginary residue: check the non-linearity and the alignment"
        )
    }

    def prepare(self, run: Gifts) -> None:
        # The outer pair decides the radiance, so its noise is what a scene inherits.
        pair, parameters = EXTENDED if EXTENDED[0] in run.shifts else INTERNAL, run.parameters
        self._hot, self._ambient = (
            planck(run.wavenumber, run.temperatures_k[name]).astype(np.float32)[:, np.newaxis]
            for name in pair
        )
        gain, width = 1.0, parameters.smoothing_channels // parameters.zero_fill | 1
        if parameters.smoothing != "none":
            gain = smoothing_gain(parameters.smoothing, width)
        self._shares = [gain / len(run.shifts[name]) for name in pair]
        if run.outputs.keys() & {"variance", "nesr"}:
            run.add_output("variance")
        run.add_output("imaginary")
        run.units["imaginary"] = run.unit

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        results, scans = strip.results, strip.imaginary
        results["imaginary"] = coadd(scans, strip.usable)[0] if scans.shape[1] > 1 else scans[:, 0]
        if "nesr" in results:
            warmth = (results["spectrum"] - self._ambient) / (self._hot - self._ambient)
            inherited = self._shares[0] * warmth**2 + self._shares[1] * (1 - warmth) ** 2
            one_scan = results["nesr"] ** 2
            results["variance"] = results.get("variance", one_scan) + inherited * one_scan
        limits = (_LEAST_RESIDUE * self._hot) ** 2
        if "variance" in results:
            limits = np.maximum(limits, _RESIDUE_OVER_NOISE**2 * results["variance"])
        unexplained = (results["imaginary"] ** 2 > limits).sum(axis=1)
        strip.flag(2 * unexplained > len(run.wavenumber), Quality.POOR_PHASE_FIT)


class BrightnessTemperature(PixelStage[Gifts, SceneStrip]):
    """On request, gives the temperature of the blackbody that is as bright in each channel."""

    name = "brightness temperature"
    parameters = ("brightness_temperature",)
    unit = "K"

    def applies(self, run: Gifts) -> bool:
        return run.parameters.brightness_temperature

    def prepare(self, run: Gifts) -> None:
        run.add_output("brightness_temperature")
        run.units["brightness_temperature"] = self.unit

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        kelvins = brightness_temperature(run.wavenumber[:, np.newaxis], strip.results["spectrum"])
        strip.results["brightness_temperature"] = kelvins

    def snapshot(self, run: Gifts, strip: SceneStrip) -> Snapshot:
        return Snapshot(by_pixel(strip.results["brightness_temperature"]))
