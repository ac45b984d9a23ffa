"""Makes each interferogram symmetric: section 3.3 of the paper."""

import numpy as np

from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.model.trace import PhaseTrace
from drengine.recipes.spire.state import Detector, Spire
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.scan_stack import measure_phase, without_phase


class CorrectPhase(PixelStage[Spire, Detector]):
    """Takes out the phase that is measured for each direction, and each scan's own line."""

    name = "phase correction"
    parameters = ("phase",)

    def check(self, parameters: Parameters) -> None:
        if parameters.phase not in ("forman", "none"):
            raise BadParameterError(
                f"spire measures its own phase, so phase={parameters.phase} does not apply"
            )

    def applies(self, run: Spire) -> bool:
        return run.parameters.phase != "none"

    def apply(self, run: Spire, strip: Detector) -> None:
        zero = run.grid.short
        for stack in strip.stacks.values():
            core = min(run.grid.core, stack.reach)
            for is_forward, members in stack.directions.items():
                scans = stack.values[members]
                if (phase := measure_phase(scans[:, zero - core : zero + core + 1])) is None:
                    stack.flags |= Quality.NO_BURST
                else:
                    stack.phases[is_forward] = phase
                    stack.values[members] = without_phase(scans, phase.own)
            rows = slice(zero - core, zero + core + 1)
            bursts = [
                stack.values[members, rows].mean(axis=0) for members in stack.directions.values()
            ]
            if len(stack.phases) == 2 and bursts[0] @ bursts[1] < 0:  # One took the other branch.
                stack.values[stack.directions[False]] *= -1

    def show(self, run: Spire, strip: Detector, trace: Tracing) -> None:
        stack, sign = strip.stacks.get(trace.pointing), np.sign(run.grid.stride_cm)
        for is_forward, phase in stack.phases.items() if stack else ():
            wavenumber = np.linspace(0, 0.5 / run.grid.step_cm, len(phase.shared))
            lit = np.flatnonzero(np.isfinite(phase.measured))
            band, name = slice(lit[0], lit[-1] + 1), "forward" if is_forward else "backward"
            curves = sign * phase.measured[band], sign * phase.shared[band]
            trace.phases.append(PhaseTrace(name, wavenumber[band], *curves))
