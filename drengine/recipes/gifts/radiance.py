"""What is derived from the scene's mean radiance: its errors, and its temperature."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from drengine.model.arrays import Floats
from drengine.model.quality import Quality
from drengine.recipes.gifts.state import EXTENDED, INTERNAL, SCENE, Gifts, SceneStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.apodize import apodization_window
from drengine.steps.spectra.coadd import Noise, weighted_mean
from drengine.steps.spectra.noise import oversampling, smooth_variance
from drengine.steps.spectra.planck import brightness_temperature, planck
from drengine.steps.spectra.residue import beyond_noise
from drengine.steps.spectra.two_point import smoothing_gain

_SMOOTH_CHANNELS = 15
_LEAST_RESIDUE = 0.014
"""Of the scene's highest radiance, or of a third of the hot blackbody's if that is more."""


class ProbeNoise(PixelStage[Gifts, SceneStrip]):
    """Takes the noise of one or two scans from their imaginary part."""

    name = "noise"
    parameters = ("variance",)

    def applies(self, run: Gifts) -> bool:
        scans, given = len(run.recording.scans), run.parameters
        run.gives_variance = given.variance != "false"
        window = apodization_window(given.apodization, np.linspace(-1, 1, 257))
        spacing = oversampling(window, 128, 256) * given.zero_fill
        # That part has the blackbodies' noise too, which is right only for a lone scan.
        run.noise = Noise(0, len(run.wavenumber), spacing, spacing if scans == 1 else np.inf)
        return scans <= 2

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        # A flaw in the calibration leaves a smooth imaginary part, which is no noise.
        assert strip.noise_shape is not None
        shape, width = strip.noise_shape[:, np.newaxis], round(_SMOOTH_CHANNELS * run.noise.spacing)
        even = np.nan_to_num(strip.imaginary / shape)
        rough = even - uniform_filter1d(even, width | 1, axis=2)
        strip.probes = lambda: (rough * shape / np.sqrt(1 - 1 / _SMOOTH_CHANNELS)).astype(
            np.float32
        )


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
        if run.gives_variance:
            run.add_output("variance")
        run.add_output("imaginary")
        run.units["imaginary"] = run.unit

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        results = strip.results
        results["imaginary"] = weighted_mean(strip.imaginary, strip.weights)
        if run.gives_variance and len(run.recording.scans) > 1:
            warmth = (results["spectrum"] - self._ambient) / (self._hot - self._ambient)
            inherited = self._shares[0] * warmth**2 + self._shares[1] * (1 - warmth) ** 2
            results["variance"] += inherited * _variance_of_a_view(run, strip)
        peak = np.fmax.reduce(np.abs(results["spectrum"]), axis=1)
        residue = beyond_noise(
            results["imaginary"][:, self._inner :: run.parameters.zero_fill][:, : self._count]
        )
        strip.flag(
            residue > _LEAST_RESIDUE * np.fmax(peak, 0.3 * self._hot.max()), Quality.POOR_PHASE_FIT
        )


def _variance_of_a_view(run: Gifts, strip: SceneStrip) -> Floats:
    """Of one scan of a blackbody: the NESR's square, or else that of the scene's best scan."""
    if "nesr" not in strip.results or strip.noise_shape is None:
        return strip.results["variance"] / strip.weights.max(axis=1, keepdims=True).clip(1e-30)
    ways = len(np.unique(run.ways[SCENE]))
    freedom = sum(np.count_nonzero(run.ways[name] >= 0) - ways for name in INTERNAL)
    squares = np.square(strip.results["nesr"] / strip.noise_shape)
    return smooth_variance(squares, float(freedom), run.noise.spacing, True) * strip.noise_shape**2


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
