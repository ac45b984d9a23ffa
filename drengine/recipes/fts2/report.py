"""Puts into words what the recipe did: for the output's record, and for whoever is waiting."""

import numpy as np
from numpy.typing import NDArray

from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.geometry import Geometry
from drengine.recipes.fts2.survey import Survey

_DEGLITCHED_PARTS = {1: "core", 2: "tail", 3: "core and tail"}
_FLAG_NOTES = {
    Quality.DEAD: "dead",
    Quality.REPAIRED: "with missing samples repaired",
    Quality.GAP: "with a gap too long to repair",
    Quality.DEGLITCHED: "deglitched",
    Quality.NO_BURST: "too faint for a phase of their own",
    Quality.POOR_PHASE_FIT: (
        "with a poor phase fit; try a higher phase_degree or pcf_half_length, or phase=mertz"
    ),
}


def describe_steps(
    survey: Survey, geometry: Geometry, parameters: Parameters, quality: NDArray[np.uint16]
) -> list[StepRecord]:
    parts = _DEGLITCHED_PARTS.get(parameters.deglitch)
    sides = "both sides" if geometry.double_sided else "one side"
    return [
        StepRecord("burst search", survey.searched, f"ZPD at {survey.zpd_cm:g} cm"),
        StepRecord("repair", True, f"{_count(quality, Quality.REPAIRED)} pixels"),
        StepRecord(
            "deglitch",
            parts is not None,
            f"{parts}, {_count(quality, Quality.DEGLITCHED)} pixels" if parts else "",
        ),
        StepRecord("baseline", True),
        StepRecord("interpolation", True, f"step {geometry.step_cm:g} cm"),
        StepRecord("phase correction", parameters.phase != "none", parameters.phase),
        StepRecord("apodization", parameters.apodization != "none", parameters.apodization),
        StepRecord("transform", True, f"{sides}, zero fill {parameters.zero_fill}"),
    ]


def tell_user(
    context: Context,
    survey: Survey,
    geometry: Geometry,
    parameters: Parameters,
    quality: NDArray[np.uint16],
) -> None:
    if survey.searched:
        context.on_message(f"the burst is at {survey.zpd_cm:g} cm, which is taken as ZPD")
    spacing = geometry.spacing / parameters.zero_fill
    context.on_message(
        f"sizes used: dsSize={geometry.ds_length} ssSize={geometry.ss_length} "
        f"pcfSize_h={geometry.pcf_half_length}; channels {spacing:g} cm-1 apart"
    )
    for flag, note in _FLAG_NOTES.items():
        if count := _count(quality, flag):
            context.on_message(f"{count} of {quality.size} pixels {note}")


def _count(quality: NDArray[np.uint16], flag: Quality) -> int:
    return int(np.count_nonzero(quality & flag))
