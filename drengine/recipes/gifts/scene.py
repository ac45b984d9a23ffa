"""Calibrates the scene strip by strip, and collects the output's arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.conditioning import usable_scans
from drengine.recipes.cubes import OutputCube, finished_cubes
from drengine.recipes.gifts.interferograms import Interferograms
from drengine.recipes.gifts.references import Calibration, lane_factors, turning_angles
from drengine.recipes.gifts.survey import Survey
from drengine.recipes.gifts.views import EXTENDED, INTERNAL
from drengine.steps.blocks import Indices
from drengine.steps.simd.lanes import LANES, Blocks
from drengine.steps.spectra.chirp_z import Chirps
from drengine.steps.spectra.coadd import coadd
from drengine.steps.spectra.planck import brightness_temperature, planck
from drengine.steps.spectra.two_point import calibrate, smoothing_gain

REFERENCE_ARRAYS = ("gain", "offset", "hot_radiance", "ambient_radiance")

_RESIDUE_OVER_NOISE = 3.0
_LEAST_RESIDUE = 0.01
"""Of the hot blackbody's radiance."""


def cube_names(scans: int, survey: Survey, parameters: Parameters) -> list[str]:
    has_nesr = any(len(survey.probes[name].scan_shifts) > 1 for name in INTERNAL)
    wanted = {
        "spectrum": True,
        "variance": has_nesr or scans > 1,
        "nesr": has_nesr,
        "imaginary": True,
        "brightness_temperature": parameters.brightness_temperature,
        "scan_spectrum": parameters.keep_scans,
        **dict.fromkeys(REFERENCE_ARRAYS, parameters.keep_references),
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


class Scene:
    """Threads call `calibrate` on separate pixels. Those that none has are left blank."""

    def __init__(
        self, view: Interferograms, shifts: Floats, survey: Survey, parameters: Parameters
    ) -> None:
        self._view, self._shifts, self._survey = view, shifts, survey
        self._wavenumber = survey.transform.wavenumber
        channels, pixels = len(self._wavenumber), view.recording.signal.cube.shape[1]
        self.quality = np.full(pixels, Quality.UNCALIBRATED, np.uint16)
        self._cubes = {
            name: OutputCube(
                channels * (len(view) if name == "scan_spectrum" else 1),
                pixels,
                np.float32,
                parameters.memory_limit,
            )
            for name in cube_names(len(view), survey, parameters)
        }
        # The outer pair decides the radiance, so its noise is what a scene inherits.
        pair = EXTENDED if EXTENDED[0] in survey.probes else INTERNAL
        self._hot, self._ambient = (
            planck(self._wavenumber, survey.temperatures_k[name]).astype(np.float32)[:, np.newaxis]
            for name in pair
        )
        gain = 1.0
        if parameters.smoothing != "none":
            gain = smoothing_gain(
                parameters.smoothing, parameters.smoothing_channels // parameters.zero_fill | 1
            )
        self._shares = [gain / len(survey.probes[name].scan_shifts) for name in pair]

    def calibrate(
        self, groups: Indices, chirps: list[Chirps], calibrations: list[Calibration]
    ) -> None:
        shape = len(groups), len(self._view), len(self._wavenumber), LANES
        radiance, imaginary = np.empty(shape, np.float32), np.empty(shape, np.float32)
        flags = np.empty((*shape[:2], LANES), np.uint16)
        factors = lane_factors(self._survey, groups)
        for scan, (blocks, found) in enumerate(self._view.scans(groups)):
            flags[:, scan] = found
            for index, known in enumerate(calibrations):
                spectrum = self._survey.transform.spectrum(blocks[index], chirps[index])
                angles = turning_angles(self._survey, factors[index], self._shifts[scan])
                parts = radiance[index, scan], imaginary[index, scan]
                calibrate(spectrum, angles, known.gain, known.offset, *parts)
        usable, quality = usable_scans(flags)
        cubes = self._averaged(radiance, imaginary, usable, calibrations)
        for name, cube in self._cubes.items():
            cube.store(groups, cubes[name])
        quality |= np.array([known.flags for known in calibrations])
        quality[self._has_residue(cubes)] |= Quality.POOR_PHASE_FIT.value
        self.quality[groups] = quality

    def arrays(self) -> dict[str, NDArray[Any]]:
        inventory, shape = self._survey.inventory, self._view.recording.signal.pixel_shape
        curve, factors = self._survey.sampling.curve, self._survey.factors
        for values in curve.correction[0] if curve else None, factors:
            if values is not None:
                self.quality[np.isnan(values)] |= Quality.UNCALIBRATED.value
        arrays = {"wavenumber": self._wavenumber.copy()}
        arrays |= finished_cubes(self._cubes, self.quality.reshape(shape), len(self._wavenumber))
        per_pixel = {
            "quality": self.quality | inventory.flags,
            "responsivity": inventory.responsivity.astype(np.float32),
            "noise": inventory.noise.astype(np.float32),
            "sampled": inventory.is_sampled.copy(),
        }
        return arrays | {name: values.reshape(shape) for name, values in per_pixel.items()}

    def _averaged(
        self,
        radiance: Blocks,
        imaginary: Blocks,
        usable: NDArray[np.bool_],
        known: list[Calibration],
    ) -> dict[str, Any]:
        cubes: dict[str, Any] = {"spectrum": radiance[:, 0], "imaginary": imaginary[:, 0]}
        if len(self._view) > 1:
            cubes["spectrum"], cubes["variance"] = coadd(radiance, usable)
            cubes["imaginary"], _ = coadd(imaginary, usable)
        if "nesr" in self._cubes:
            cubes["nesr"] = np.array([one.nesr for one in known])
            warmth = (cubes["spectrum"] - self._ambient) / (self._hot - self._ambient)
            inherited = self._shares[0] * warmth**2 + self._shares[1] * (1 - warmth) ** 2
            one_scan = cubes["nesr"] ** 2
            cubes["variance"] = cubes.get("variance", one_scan) + inherited * one_scan
        if "brightness_temperature" in self._cubes:
            wavenumber = self._wavenumber[:, np.newaxis]
            cubes["brightness_temperature"] = brightness_temperature(wavenumber, cubes["spectrum"])
        if "scan_spectrum" in self._cubes:
            kept = np.where(usable[:, :, np.newaxis], radiance, np.nan)
            cubes["scan_spectrum"] = kept.reshape(len(known), -1, LANES)
        return cubes | {name: [one.extras[name] for one in known] for name in known[0].extras}

    def _has_residue(self, cubes: dict[str, Any]) -> NDArray[np.bool_]:
        """Where most channels keep an imaginary part that noise does not explain."""
        limits = (_LEAST_RESIDUE * self._hot) ** 2
        if "variance" in cubes:
            limits = np.maximum(limits, _RESIDUE_OVER_NOISE**2 * cubes["variance"])
        return np.asarray(
            2 * (cubes["imaginary"] ** 2 > limits).sum(axis=1) > len(self._wavenumber)
        )
