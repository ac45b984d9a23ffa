"""Puts into words what the recipe did: for the output's record, and for whoever is waiting."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drengine.model.provenance import StepRecord
from drengine.model.quality import Quality
from drengine.recipes.fts2.layout import Layout
from drengine.recipes.product import flag_counts, step_records
from drengine.steps.blocks import Flags

_DEGLITCHED_PARTS = {1: "core", 2: "tail", 3: "core and tail"}
_FLAG_NOTES = {
    Quality.POOR_PHASE_FIT: (
        "with a poor phase fit; try phase=mertz, or a higher phase_degree or pcf_half_length"
    ),
}


@dataclass(frozen=True, eq=False)
class Report:
    layout: Layout
    quality: Flags

    def sizes(self) -> dict[str, int]:
        return {
            "ds": self.layout.geometry.ds_length,
            "ss": self.layout.geometry.ss_length,
            "pcf": 2 * self.layout.geometry.pcf_half_length,
            "scans": len(self.layout.recording.scans),
        }

    def steps(self) -> list[StepRecord]:
        parameters, calibration = self.layout.parameters, self.layout.calibration
        parts = _DEGLITCHED_PARTS.get(parameters.deglitch)
        sides = "both sides" if self.layout.geometry.double_sided else "one side"
        steps = {
            "FTS-2 header": self.layout.instrument.is_fts2 and self._stage(),
            "scan splitting": self._scans(),
            "ZPD map": calibration.zpd_cm is not None,
            "burst search": self.layout.survey.searched and self._burst(),
            "repair": f"{self._count(Quality.REPAIRED)} pixels",
            "deglitch": parts and f"{parts}, {self._count(Quality.DEGLITCHED)} pixels",
            "baseline": True,
            "interpolation": f"step {self.layout.geometry.step_cm:g} cm",
            "phase correction": parameters.phase != "none" and parameters.phase,
            "apodization": parameters.apodization != "none" and parameters.apodization,
            "transform": f"{sides}, zero fill {parameters.zero_fill}",
            "off-axis correction": calibration.off_axis is not None,
            "co-adding": len(self.layout.recording.scans) > 1,
            "filter profile": calibration.filter_profile is not None,
            "atmosphere": calibration.transmission is not None
            and f"airmass {parameters.airmass:g}",
        }
        return step_records(steps)

    def messages(self) -> Iterator[str]:
        geometry, zero_fill = self.layout.geometry, self.layout.parameters.zero_fill
        if self.layout.instrument.is_fts2:
            yield f"FTS-2 header: {self._stage()}"
        if len(self.layout.recording.scans) > 1 or self.layout.recording.stubs:
            yield self._scans()
        if self.layout.survey.searched:
            yield self._burst()
        yield (
            f"sizes used: dsSize={geometry.ds_length} ssSize={geometry.ss_length} "
            f"pcfSize_h={geometry.pcf_half_length}; "
            f"channels {geometry.spacing / zero_fill:g} cm-1 apart"
        )
        yield from flag_counts(self.quality, _FLAG_NOTES)

    def _stage(self) -> str:
        band = self.layout.parameters.band
        instrument = self.layout.instrument
        centre = f"stage centre {instrument.stage_centre:g} {instrument.position_unit}"
        return centre + (f", band {band[0]:g} to {band[1]:g} cm-1" if band else "")

    def _scans(self) -> str:
        scans, stubs = self.layout.recording.scans, self.layout.recording.stubs
        forward = sum(scan.forward for scan in scans)
        dropped = f"; partial sweeps dropped: {stubs}" if stubs else ""
        return f"scans: {forward} forward, {len(scans) - forward} backward{dropped}"

    def _burst(self) -> str:
        instrument = self.layout.instrument
        position = instrument.stage_centre + self.layout.survey.zpd_cm / instrument.opd_factor
        return f"the burst is at position {position:g}, which is taken as ZPD"

    def _count(self, flag: Quality) -> int:
        return int(np.count_nonzero(self.quality & flag.value))
