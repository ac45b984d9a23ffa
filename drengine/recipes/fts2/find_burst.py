"""A first look at a few pixels of one scan, for where zero path difference is."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drengine.model import units
from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.recipes.calibration_files import pixel_map
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.sample import Sample
from drengine.recipes.signal import spread_sample
from drengine.recipes.stage import Stage
from drengine.steps.blocks import group_pixels, split_blocks
from drengine.steps.interferograms.burst import BurstFinder, drift_limit
from drengine.steps.interferograms.burst_vote import (
    CORE_SAMPLES,
    Burst,
    Vote,
    agreeing,
    votes_of,
)
from drengine.steps.interferograms.first_look import (
    burst_width,
    centre_of_symmetry,
    find_light,
    find_slow_light,
    rival_bursts,
)
from drengine.steps.interferograms.grid import LEAST_DS_LENGTH
from drengine.steps.interferograms.roughness import least_leak
from drengine.steps.interferograms.scans import Scan
from drengine.steps.simd.lanes import LANES

_MIRRORED_SHARE = 0.03
"""Of the record. Two sweeps meet this near to halfway between their bursts."""
_BURST_REACH, _CLOSE, _NEAR_STATED = 1024, 96, 50
_SURE_POWER_RATIO = 400.0
_LONE_LINE_CHANNELS = 12


class FindBurst(Stage[Fts2]):
    """Lets sixteen pixels vote on where the centre burst is. Near the stated zero, that stands."""

    name = "burst search"
    parameters = ("calibration", "zpd_map", "band", "ds_length", "pcf_half_length", "phase")
    parts = ("ZPD map",)

    def prepare(self, run: Fts2) -> None:
        run.require_a_look(run.recording)
        stated_cm, run.zpd_offsets_cm = 0.0, np.zeros((2, run.signal.cube.shape[1]))
        if "zpd" in run.calibration:
            mapped_cm, self.part_notes["ZPD map"] = _zpd_map_cm(run), True
            stated_cm = float(np.nanmedian(mapped_cm))
            run.zpd_offsets_cm = np.nan_to_num(mapped_cm - stated_cm)
        self._stated_cm = stated_cm
        votes = self._poll(run)
        if votes and len(run.recording.scans) == 1 and self._split_sweeps(run):
            votes = self._poll(run)
        if votes and (self._only_fades(run, votes) or self._is_accident(votes)):
            votes = []
        run.burst = self._from_votes(run, votes) if votes else self._without_burst(run)
        self.ran = run.burst.has_moved
        if run.burst.has_moved and votes:
            position = run.instrument.position(run.burst.zpd_cm)
            self.note += run.say(f"the burst is at position {position:g}, which is taken as ZPD")

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        return {"opd": np.array([run.burst.zpd_cm])}

    def _poll(self, run: Fts2) -> list[Vote]:
        scan, (low_cm, high_cm) = run.recording.typical_scan, run.recording.range_cm
        self._stated_row: float | None = None
        if low_cm - scan.step <= self._stated_cm <= high_cm + scan.step:
            self._stated_row = _row(scan, self._stated_cm)
        elif run.instrument.is_fts2:
            raise BadDataError(
                f"{_leaves_out_zpd(run)} at the stage centre, {run.instrument.stage_centre:g}; if "
                "that is wrong, set stage_centre"
            )
        [group] = group_pixels(spread_sample(run.pixels) if len(run.pixels) else np.arange(1))
        run.sample = sample = Sample(
            run.recording, group, run.parameters, run.context, run.seen_band
        )
        fractions = (round(2 * scan.step * edge, 3) for edge in run.seen_band or ())
        self._finder = run.context.plan(BurstFinder, len(scan.rows), *fractions)
        ask = partial(
            votes_of, finder=self._finder, deglitcher=sample.deglitcher, stated_row=self._stated_row
        )
        votes = ask(sample.block, sample.resolution, group)
        votes = agreeing(votes, sample.lanes, self._stated_row)
        self._is_everywhere = len(votes) == sample.lanes
        if not votes and len(run.pixels) > LANES:
            for group in group_pixels(run.pixels):
                block, resolution = sample.other(group)
                votes += ask(block, resolution, group)
            votes = agreeing(votes, len(run.pixels), self._stated_row)
        if votes:
            brightest = sorted(votes, key=lambda vote: -np.ptp(vote.samples))[:LANES]
            self._leak = sample.leak(brightest)
            [block] = split_blocks(np.column_stack([vote.samples for vote in brightest]))
            even = sample.evened(
                block, sample.resolution.min(keepdims=True).repeat(LANES, 1), self._leak
            )
            self._even, self._lanes = even, len(brightest)
            each = self._finder.envelope(even)[:, : self._lanes]
            self._envelope = (each / each.max(axis=0).clip(1e-37)).mean(axis=1, dtype=np.float64)
        return votes

    def _split_sweeps(self, run: Fts2) -> bool:
        """A forward and a backward sweep may be stored end to end, with positions that rise."""
        [scan], envelope = run.recording.scans, self._envelope
        rows = rival_bursts(envelope, run.parameters.ds_length)
        middle = (len(envelope) - 1) / 2
        if len(rows) == 2 and abs(np.mean(rows) - middle) < _MIRRORED_SHARE * len(envelope):
            half, apex_cm = len(envelope) // 2, 2 * scan.position[0] + sum(rows) * scan.step
            back = Scan(
                scan.rows[half:][::-1],
                apex_cm - scan.position[half:][::-1],
                (len(envelope) - 1 - scan.blanks[scan.blanks >= half])[::-1],
            )
            scans = sorted(
                (scan.between(-np.inf, scan.position[half]), back), key=lambda one: not one.forward
            )
            run.recording = replace(run.recording, scans=scans, pointings=())
            self.note = run.say("the record has two bursts, so it is taken as two sweeps") + "; "
            return True
        # The beats of evenly spaced lines are rivals too, but then the stated zero says which.
        is_stated = (
            self._stated_row is not None
            and min(abs(row - self._stated_row) for row in rows or [0]) < _NEAR_STATED
        )
        if len(rows) == 2 or (len(rows) > 2 and not is_stated):
            places = " and ".join(
                f"{run.instrument.position(scan.position[row]):g}" for row in rows[:2]
            )
            run.context.warn(
                f"there are several bursts, as at positions {places}; if they are separate sweeps, "
                "give each its own positions"
            )
        return False

    def _only_fades(self, run: Fts2, votes: list[Vote]) -> bool:
        """The fringes of lines, in a scan that left ZPD out, are strongest at one of its ends."""
        length, row = len(self._even), np.median([vote.row for vote in votes])
        is_stated = self._stated_row is not None and abs(row - self._stated_row) < LEAST_DS_LENGTH
        if min(row, length - row) > LEAST_DS_LENGTH + 0.002 * length or (
            is_stated and run.parameters.phase == "none"
        ):
            return False
        return bool(np.mean(self._envelope > 0.02 * self._envelope.max()) > 0.1)

    def _is_accident(self, votes: list[Vote]) -> bool:
        """What a faint glitch leaves: a low peak, far from the stated zero, and in no band."""
        row, even = int(np.median([vote.row for vote in votes])), self._even[:, : self._lanes]
        if self._stated_row is None or abs(row - self._stated_row) < _NEAR_STATED or len(votes) > 2:
            return False
        return self._is_faint() and not find_light(even, row, _BURST_REACH)

    def _is_faint(self) -> bool:
        return bool(self._envelope.max() < _SURE_POWER_RATIO * np.median(self._envelope))

    def _from_votes(self, run: Fts2, votes: list[Vote]) -> Burst:
        scan, parameters = run.recording.typical_scan, run.parameters
        even, row = self._even[:, : self._lanes], int(np.median([vote.row for vote in votes]))
        even_row = round((scan.position[row] - scan.position[0]) / scan.step)
        # A faint continuum shows only close to its burst.
        slow_light = find_slow_light(even, even_row, _BURST_REACH)
        run.light = (
            slow_light
            or find_light(even, even_row, _BURST_REACH)
            or find_light(even, even_row, _CLOSE)
        )
        limit = 0.0
        if parameters.phase_low is None and parameters.band is None and not slow_light:
            limit = drift_limit([vote.samples for vote in votes], row, parameters.ds_length)
        if run.light:  # Noise may hide how rough a burst is, but not how fast its fringes are.
            self._leak = max(self._leak, least_leak((run.light.centre + run.light.high) / 2))
        burst = Burst(self._stated_cm, False, self._leak, limit, self._is_everywhere, is_seen=True)
        sharp_light = run.sample.sharp_light(votes, run.light, self._leak)
        burst = replace(burst, sharp_light=sharp_light, reach=burst_width(self._envelope) // 2)
        # As in the Java engine, an offset that the correction function can take up is left to it.
        near = min(parameters.pcf_half_length, parameters.ds_length, row, len(scan.rows) - row) / 4
        # FTS-2's zero is known, and all scans together refine it better than one faint scan can.
        if run.instrument.is_fts2 and self._is_faint():
            near = min(parameters.ds_length, row, len(scan.rows) - row) / 2.5
        near, stated_row = max(near, CORE_SAMPLES), self._stated_row
        if stated_row is not None and abs(row - stated_row) <= near:
            return burst
        if stated_row is not None:
            stated_row = (self._stated_cm - scan.position[0]) / scan.step
        near *= parameters.phase != "none"  # Then nothing will take up an offset.
        centre = centre_of_symmetry(even, even_row, stated_row, near, run.lit_range)
        if centre == stated_row:
            return burst
        if centre != even_row:
            row = round(_row(scan, scan.position[0] + centre * scan.step))
        return replace(burst, zpd_cm=float(scan.position[row]), has_moved=True)

    def _without_burst(self, run: Fts2) -> Burst:
        """Lines alone, or light too faint to see. The stated zero stands, if there is one."""
        sample, phase = run.sample, run.parameters.phase
        even = sample.evened(sample.block, sample.resolution, 0.0)[:, : sample.lanes]
        run.light, row = find_light(even, len(even) // 2), self._stated_row
        has_zero = row is not None and (
            phase == "none" or min(row, len(even) - row) > LEAST_DS_LENGTH
        )
        if has_zero and run.light and run.laser_opd_cm is not None and phase != "none":
            # A laser's zero is only the middle of the scan, which will do for a single line.
            has_zero = run.light.high - run.light.low < _LONE_LINE_CHANNELS / min(
                len(even) / 2, 4096
            )
        if has_zero or run.instrument.is_fts2:
            return Burst(self._stated_cm)
        if not (run.light or phase == "magnitude") or phase == "none":
            if row is not None:
                return Burst(self._stated_cm)
            raise BadDataError(
                f"{_leaves_out_zpd(run)}, and the signal has no burst to show where it is"
            )
        if phase != "magnitude":
            self.note = "no burst shows where ZPD is, so the spectrum is a magnitude"
            run.context.warn(self.note)
        run.settle(phase="magnitude")
        return Burst(float(np.mean(run.recording.range_cm)), has_moved=True)


def _row(scan: Scan, opd_cm: float) -> float:
    return float(np.interp(opd_cm, scan.position, np.arange(len(scan.rows))))


def _leaves_out_zpd(run: Fts2) -> str:
    low, high = map(run.instrument.position, run.recording.range_cm)
    extent = f"the positions run from {low:g} to {high:g} {run.instrument.position_unit}".rstrip()
    return f"{extent}, which leaves out zero path difference"


def _zpd_map_cm(run: Fts2) -> Floats:
    (file, name), pair = run.calibration["zpd"], ("zpd_forward", "zpd_backward")
    names = pair if all(one in file for one in pair) else (name, name)
    stated, own = file.units.get(name, ""), run.instrument.position_unit
    factor = 1.0 if stated == "cm" else run.instrument.opd_factor
    if own and stated not in ("", "cm"):
        factor *= float(units.converted(np.ones(()), stated, own, f"the ZPD in {file.name}"))
    return factor * np.array([pixel_map(file, one, run.signal.pixel_shape) for one in names])
