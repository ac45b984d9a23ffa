"""Several recordings that make one product: both subarrays, and perhaps several observations."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.focal_plane import BEAMS_ARCSEC
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.calibration_files import subarray_of
from drengine.recipes.context import Context
from drengine.recipes.frame_state import STATE
from drengine.recipes.fts2.state import View, waveband_of
from drengine.recipes.reduction import Reduction
from drengine.steps.sky.directions import carried

CALIBRATOR_ZERO_FILL = 4
"""So finely sampled, a gain can be splined onto any channels."""


class Member(NamedTuple):
    """The spectra of one subarray in one observation."""

    name: str
    result: Dataset
    view: View | None
    scan_counts: Floats
    """For each pointing."""


@dataclass(eq=False)
class Field(Reduction):
    members: list[Member] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)

    @property
    def calibration_sources(self) -> list[str]:
        return self.sources

    @property
    def beam_arcsec(self) -> float:
        headers = [Header(one.result.header) for one in self.members]
        measured = [width for one in headers if (width := one.number("BEAMFWHM"))]
        usual = np.mean(measured) if measured else BEAMS_ARCSEC[waveband_of(headers[0])]
        return self.given.beam_arcsec or float(usual)

    @property
    def target(self) -> Floats:
        assert self.members[0].view
        return self.members[0].view.target

    def directions_of(self, member: Member) -> Floats:
        """(sample, 3). Every observation of a moving target is put where the first found it."""
        view = member.view
        assert view
        return carried(
            view.directions, view.target if view.is_moving else self.target, self.target
        ).reshape(-1, 3)

    def planning_bytes(self) -> int:
        """Each recording asks for its own."""
        return 0

    def foreseen_bytes(self) -> int:
        return self.budget.foreseen_bytes

    def by_subarray(self) -> dict[str, list[Member]]:
        groups = defaultdict(list)
        for member in self.members:
            groups[subarray_of(member.result)].append(member)
        return dict(sorted(groups.items()))


def needs_combining(parts: list[Dataset], parameters: Parameters, context: Context) -> bool:
    if parameters.projection in ("naive", "convolution") and STATE not in parts[0].extensions:
        # Release 0.1.0 let these pass, as parameters of another recipe.
        context.warn(f"projection is ignored: {parts[0].name} has no telescope state")
    elif parameters.projection != "none":
        return True
    return parameters.product != "spectra" or len({*map(subarray_of, parts)} - {""}) > 1
