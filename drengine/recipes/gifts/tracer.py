"""One pixel of the scene as it was recorded, and its phase beside the instrument's."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import PhaseTrace, Trace
from drengine.recipes.conditioning import as_recorded
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.gifts.references import lane_factors, turning_angles
from drengine.recipes.gifts.setup import Setup
from drengine.recipes.gifts.spectra import as_complex
from drengine.recipes.gifts.views import SCENE
from drengine.steps.simd.lanes import LANES


class GiftsTracer:
    def __init__(
        self, dataset: Dataset, files: CalibrationFiles, parameters: Parameters, result: Dataset
    ) -> None:
        self._setup = setup = Setup(dataset, files, parameters, Context())
        self._unit = dataset.units.get("signal", "")
        shape = len(setup.survey.transform.wavenumber), *setup.scene.recording.signal.pixel_shape
        if result["spectrum"].shape != shape:
            raise BadDataError(f"{dataset.name} is not what {result.name} was reduced from")

    def __call__(self, pixel: int) -> Trace:
        scene, groups = self._setup.scene, np.full((1, LANES), pixel)
        strip, scans = scene.recording.signal.strip(groups), []
        for scan, plan in zip(scene.recording.scans, scene.plans, strict=True):
            [recorded], [resolution] = strip.samples(scan)
            samples, is_glitch = as_recorded(recorded, resolution, plan)
            scans.append((scan.position, samples[:, 0], is_glitch[:, 0]))
        return Trace.of(scans, self._unit, [self._phase(groups)])

    def _phase(self, groups: np.typing.NDArray[np.int64]) -> PhaseTrace:
        """The scene's departs from the responsivity's by the instrument's own emission."""
        setup, survey = self._setup, self._setup.survey
        factors = lane_factors(survey, groups[0])
        chirps = [survey.transform.chirps(factors)]
        [calibration] = setup.references.calibrate(groups, chirps)
        fitted = -np.angle(as_complex(calibration.gain)[:, 0])
        fitted[np.isfinite(fitted)] = np.unwrap(fitted[np.isfinite(fitted)])
        spectrum = survey.transform.of_view(setup.scene, groups, chirps)[0][0, :, 0]
        turned = turning_angles(survey, factors, setup.shifts[SCENE][0])[:, 0] - fitted
        measured = fitted + np.angle(spectrum * np.exp(1j * turned))
        return PhaseTrace("forward", survey.transform.wavenumber, measured, fitted)
