"""A first look at a few pixels of one scan, for where zero path difference is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.recipes.calibration_files import pixel_map
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.signal import spread_sample
from drengine.recipes.stage import Stage
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.interferograms.burst import BurstFinder, drift_limit
from drengine.steps.interferograms.burst_vote import CORE_SAMPLES, Burst, Vote, agreeing, votes_of
from drengine.steps.interferograms.deglitch import Deglitcher
from drengine.steps.interferograms.jumps import mend_jump_blocks
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.simd.lanes import LANES


class FindBurst(Stage[Fts2]):
    """Lets sixteen pixels vote on where the centre burst is. Near the stated zero, that stands."""

    name = "burst search"
    parameters = ("calibration", "zpd_map", "band", "ds_length", "pcf_half_length")
    parts = ("ZPD map",)

    def prepare(self, run: Fts2) -> None:
        stated_cm, run.zpd_offsets_cm = 0.0, np.zeros((2, run.signal.cube.shape[1]))
        if "zpd" in run.calibration:
            mapped_cm, self.part_notes["ZPD map"] = _zpd_map_cm(run), True
            stated_cm = float(np.nanmedian(mapped_cm))
            run.zpd_offsets_cm = np.nan_to_num(mapped_cm - stated_cm)
        run.burst = _search(run, stated_cm)
        self.ran = run.burst.has_moved
        if run.burst.has_moved:
            position = run.instrument.position(run.burst.zpd_cm)
            self.note = run.say(f"the burst is at position {position:g}, which is taken as ZPD")

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        return {"opd": np.array([run.burst.zpd_cm])}


def _zpd_map_cm(run: Fts2) -> Floats:
    (file, name), pair = run.calibration["zpd"], ("zpd_forward", "zpd_backward")
    names = pair if all(one in file for one in pair) else (name, name)
    factor = 1.0 if file.units.get(name) == "cm" else run.instrument.opd_factor
    return factor * np.array([pixel_map(file, one, run.signal.pixel_shape) for one in names])


def _search(run: Fts2, stated_cm: float) -> Burst:
    scan, (low_cm, high_cm) = run.recording.typical_scan, run.recording.range_cm
    instrument, parameters, stated_row = run.instrument, run.parameters, None
    extent = f"{instrument.position(low_cm):g} to {instrument.position(high_cm):g}"
    left_out = f"the positions run from {extent} {instrument.position_unit}".rstrip()
    left_out += ", which leaves out zero path difference"
    if low_cm - scan.step <= stated_cm <= high_cm + scan.step:
        stated_row = float(np.interp(stated_cm, scan.position, np.arange(len(scan.rows))))
    elif instrument.is_fts2:
        raise BadDataError(
            f"{left_out} at the stage centre, {instrument.stage_centre:g}; if that is wrong, set "
            "stage_centre"
        )
    fractions = [2 * scan.step * edge for edge in parameters.band or ()]
    finder = run.context.plan(BurstFinder, len(scan.rows), *(round(edge, 3) for edge in fractions))
    deglitcher = run.context.plan(Deglitcher, scan.position)

    def poll(pixels: Indices) -> list[Vote]:
        votes = []
        for group in group_pixels(pixels):
            [block], [resolution] = run.signal.columns(group[np.newaxis]).samples(scan)
            repair_block(block, scan.position)
            if parameters.mend_jumps:
                flags = np.zeros((1, LANES), np.uint16)
                mend_jump_blocks(block[None], deglitcher.stencils, resolution[None], flags, 0.0)
            lanes = len(np.unique(group))
            votes += votes_of(block, resolution, lanes, finder, deglitcher, stated_row)
        return agreeing(votes, len(pixels), stated_row)

    votes = poll(spread_sample(run.pixels))
    is_everywhere = len(votes) == min(len(run.pixels), LANES)
    if not votes and len(run.pixels) > LANES:
        votes = poll(run.pixels)
    if not votes:
        if stated_row is None:
            raise BadDataError(f"{left_out}, and the signal has no burst to show where it is")
        return Burst(stated_cm)
    row = int(np.median([vote.row for vote in votes]))
    leak = float(np.median([deglitcher.leak(vote.samples, vote.row) for vote in votes]))
    limit = 0.0
    if parameters.phase_low is None and parameters.band is None:
        limit = drift_limit([vote.samples for vote in votes], row, parameters.ds_length)
    # As in the Java engine, an offset that the correction function can take up is left to it.
    near = min(parameters.pcf_half_length, parameters.ds_length, row, len(scan.rows) - row) / 4
    if stated_row is not None and abs(row - stated_row) <= max(near, CORE_SAMPLES):
        return Burst(stated_cm, False, leak, limit, is_everywhere)
    return Burst(float(scan.position[row]), True, leak, limit, is_everywhere)
