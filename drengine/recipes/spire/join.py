"""An observation in several files, each of which is one of the paper's building blocks."""

from collections.abc import Sequence

import numpy as np

from drengine.model.arrays import Arrays
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.recipes.frame_state import frames_of
from drengine.recipes.reduction import Reduction
from drengine.recipes.spire.state import LEVEL_1, TEMPERATURES, mean_of
from drengine.recipes.stages.join import JoinFiles, on_one_clock
from drengine.recipes.stages.merge_clocks import checked_clock
from drengine.recipes.stages.recover_opd import uses_laser

_NEEDED_IN_ALL = (
    *("position", "laser", "position_time", "ra", "dec", "pointing_time"),
    *(*TEMPERATURES, "radial_velocity", "detector"),
)
_SAME_VELOCITY_KM_S = 1.0


class JoinBlocks(JoinFiles):
    """Joins the files of one observation in order of time. Each keeps its own temperatures."""

    def in_order(self, run: Reduction) -> Sequence[Dataset]:
        if any(LEVEL_1 in part for part in run.parts):
            raise BadDataError(
                "a Level-1 product has a grid of its own, so it cannot be joined to other files; "
                "make one of all the timelines"
            )
        return sorted(run.parts, key=lambda one: checked_clock(one, "time", frames_of(one))[0])

    def beside_the_signal(self, run: Reduction, parts: Sequence[Dataset]) -> Arrays:
        first = parts[0]
        for name in _NEEDED_IN_ALL:
            if 0 < len(lacking := [part for part in parts if name not in part]) < len(parts):
                raise BadDataError(f"{lacking[0].name} has no '{name}', and other files do")
        clocks: dict[str, list[str]] = {"time": []}
        axis = "laser" if uses_laser(first, run.given) else "position"
        for clock, names in {"position_time": [axis], "pointing_time": ["ra", "dec"]}.items():
            if own := [name for name in names if name in first]:
                clocks.setdefault(clock if clock in first else "time", []).extend(own)
        arrays: Arrays = {}
        for clock, names in clocks.items():
            arrays |= on_one_clock(parts, clock, names)
        for name in filter(first.__contains__, (*TEMPERATURES, "radial_velocity")):
            arrays[name] = np.concatenate([_for_each_sample(part, name) for part in parts])
        if "radial_velocity" in first and run.given.radial_velocity is None:
            spread = np.ptp([mean_of(part, "radial_velocity") for part in parts])
            if spread > _SAME_VELOCITY_KM_S:
                run.context.warn(
                    f"the files' radial velocities differ by {spread:.3g} km/s, and their mean "
                    "is used for all"
                )
        if "detector" in first:
            if not all(np.array_equal(part["detector"], first["detector"]) for part in parts):
                raise BadDataError("the files do not have the same detectors in the same order")
            arrays["detector"] = first["detector"]
        return arrays


def _for_each_sample(part: Dataset, name: str) -> np.typing.NDArray[np.float64]:
    mean, samples = mean_of(part, name), frames_of(part)
    return (
        part[name].astype(np.float64) if part[name].shape == (samples,) else np.full(samples, mean)
    )
