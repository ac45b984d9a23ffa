"""Finds the survey of the blackbody views, warm if it can be, and aligns the scene with them."""

from functools import cached_property

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.gifts.interferograms import Interferograms
from drengine.recipes.gifts.references import References
from drengine.recipes.gifts.survey import probe, survey_references
from drengine.recipes.gifts.views import SCENE, open_references, open_view
from drengine.recipes.recording import Recording
from drengine.steps.phase.alignment import shifts_of_views

_NOT_OF_THE_CALIBRATION = {"threads", "memory_limit", "keep_scans", "brightness_temperature"}
_SHIFT_DECIMALS = 4


class Setup:
    """The calibration file is read only if something has to be derived from it."""

    def __init__(
        self, dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
    ) -> None:
        if "calibration" not in files:
            raise BadParameterError(
                "gifts needs calibration=FILE, which holds the hot and ambient blackbody views"
            )
        self._dataset, self._files, self._parameters = dataset, files, parameters
        self._context, recording = context, open_view(dataset, parameters, context)
        self.identity = (
            files.identity["calibration"],
            parameters.model_dump_json(exclude=_NOT_OF_THE_CALIBRATION),
            recording.signal.pixel_shape,
            recording.scans[0].forward,
            *{scan.position.tobytes(): scan.position for scan in recording.scans}.values(),
        )
        self.survey = context.calibration(
            lambda: survey_references(
                {SCENE: recording, **self._views}, files["calibration"], parameters, context
            ),
            "survey",
            *self.identity,
        )
        self.scene = Interferograms(SCENE, recording, self.survey.sampling, parameters, context)
        self.shifts = self._align()
        """Of each scan of each view from the hot view's first, in samples."""

    @cached_property
    def references(self) -> References:
        sampling, parameters = self.survey.sampling, self._parameters
        views = {
            name: Interferograms(name, view, sampling, parameters, self._context)
            for name, view in self._views.items()
        }
        return References(views, self.shifts, self.survey, parameters)

    @cached_property
    def _views(self) -> dict[str, Recording]:
        calibration = self._files["calibration"]
        return open_references(calibration, self._dataset, self._parameters, self._context)

    def _align(self) -> dict[str, Floats]:
        survey, parameters = self.survey, self._parameters
        scene = probe(
            self.scene, survey.probe_pixels, survey.probe_transform, parameters.align_views
        )
        probes = survey.probes | {SCENE: scene}
        if not parameters.align_views or parameters.route == "phase_first":
            return {name: np.zeros_like(one.scan_shifts) for name, one in probes.items()}
        is_sound = np.all([one.is_sound for one in probes.values()], axis=0)
        hot, ambient, *others = (one.mean * is_sound for one in probes.values())
        of_views = [0.0, *shifts_of_views(hot, ambient, others, survey.probe_transform.turns)]
        return {
            name: np.round(shift + one.scan_shifts, _SHIFT_DECIMALS)
            for (name, one), shift in zip(probes.items(), of_views, strict=True)
        }
