"""One detector's samples against OPD, and the phase of each direction."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import PhaseTrace, Trace
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.spire.calibration import Calibration
from drengine.recipes.spire.interferograms import Interferometer, Stack
from drengine.recipes.spire.observation import Observation, open_timelines
from drengine.recipes.spire.pointing import find_pointing


class SpireTracer:
    def __init__(
        self, dataset: Dataset, files: CalibrationFiles, parameters: Parameters, result: Dataset
    ) -> None:
        if parameters.projection != "none":
            raise BadDataError(
                "a pixel of a map mixes detectors; reduce with projection=none to see them"
            )
        signal = open_timelines(dataset)
        calibration = Calibration(files.get("calibration"), signal.cube.shape[1])
        self._observation = Observation(dataset, calibration, signal, parameters)
        self._blocks = find_pointing(self._observation, calibration).blocks
        self._is_complete = calibration.is_complete
        if result["quality"].size != len(self._blocks) * signal.cube.shape[1]:
            raise BadDataError(f"{dataset.name} is not what {result.name} was reduced from")
        self._interferometer = Interferometer(self._observation, calibration, parameters, Context())

    def __call__(self, pixel: int) -> Trace:
        observation, interferometer = self._observation, self._interferometer
        block, detector = divmod(pixel, len(self._is_complete))
        unit, scans = observation.dataset.units.get("signal", ""), self._blocks[block]
        if not (self._is_complete[detector] and (timeline := interferometer.timeline(detector))):
            return Trace.of([np.zeros((3, 0))], unit, [])  # type: ignore[list-item,unused-ignore]
        volts = observation.signal.column(detector).astype(np.float64)
        opd_cm, pieces = observation.grid.opd_cm, []
        for times_s in observation.times_s(detector)[scans]:
            order = np.argsort(times_s)
            rows = slice(*np.searchsorted(observation.time_s, times_s[order[[0, -1]]]))
            seen_cm = np.interp(observation.time_s[rows], times_s[order], opd_cm[order])
            pieces.append(
                (seen_cm, volts[rows] - np.nanmedian(volts[rows]), timeline.is_glitch[rows])
            )
        stack = dict(interferometer.stacks(detector, timeline, [scans])).get(0)
        return Trace.of(pieces, unit, self._phases(stack) if stack else [])

    def _phases(self, stack: Stack) -> list[PhaseTrace]:
        traces, sign = [], np.sign(self._observation.grid.stride_cm)
        for is_forward, phase in stack.phases.items():
            wavenumber = np.linspace(0, 0.5 / self._observation.grid.step_cm, len(phase.shared))
            lit = np.flatnonzero(np.isfinite(phase.measured))
            band, name = slice(lit[0], lit[-1] + 1), "forward" if is_forward else "backward"
            traces.append(
                PhaseTrace(
                    name, wavenumber[band], sign * phase.measured[band], sign * phase.shared[band]
                )
            )
        return traces
