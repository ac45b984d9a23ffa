"""What is derived from the scene's mean radiance: its errors, and its temperature."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.gifts.state import EXTENDED, INTERNAL, Gifts, SceneStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.coadd import coadd
from drengine.steps.spectra.planck import brightness_temperature, planck
from drengine.steps.spectra.residue import beyond_noise
from drengine.steps.spectra.two_point import smoothing_gain

_LEAST_RESIDUE = 0.014
"""Of the scene's highest radiance, or of a third of the hot blackbody's if that is more."""


class EstimateErrors(PixelStage[Gifts, SceneStrip]):
    """Adds the blackbodies' noise to the variance, and checks that the imaginary part is noise."""

    name = "errors"

    def prepare(self, run: Gifts) -> None:
        cause = (
            "with an imaginary residue, as after a glitch that could not be mended, a shift of "
            "ZPD, or non-linearity"
        )
        self.flag_notes = {Quality.POOR_PHASE_FIT: cause}
        # The outer pair decides the radiance, so its noise is what a scene inherits.
        pair, parameters = EXTENDED if EXTENDED[0] in run.shifts else INTERNAL, run.parameters
        self._hot, self._ambient = (
            planck(run.wavenumber, run.temperatures_k[name]).astype(np.float32)[:, np.newaxis]
            for name in pair
        )
        gain, width = 1.0, parameters.smoothing_channels // parameters.zero_fill | 1
        if parameters.smoothing != "none":
            gain = smoothing_gain(parameters.smoothing, width)
        self._shares = [gain / np.count_nonzero(run.ways[name] >= 0) for name in pair]
        # The band's edges respond least, so their residue says least.
        self._inner = len(run.wavenumber) // 20
        self._count = max((len(run.wavenumber) - 2 * self._inner) // parameters.zero_fill, 1)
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
        peak = np.fmax.reduce(np.abs(results["spectrum"]), axis=1)
        residue = beyond_noise(
            results["imaginary"][:, self._inner :: run.parameters.zero_fill][:, : self._count]
        )
        strip.flag(
            residue > _LEAST_RESIDUE * np.fmax(peak, 0.3 * self._hot.max()), Quality.POOR_PHASE_FIT
        )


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
