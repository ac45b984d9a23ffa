"""A few pixels of one scan, which stand for the array when it is first looked at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.recording import Recording
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.burst import BurstFinder
from drengine.steps.interferograms.burst_vote import (
    SharpLight,
    Vote,
    agreeing,
    array_leak,
    votes_of,
)
from drengine.steps.interferograms.deglitch import Deglitcher, remove_glitches, sample_resolution
from drengine.steps.interferograms.first_look import Light
from drengine.steps.interferograms.interpolate import Interpolator, resample
from drengine.steps.interferograms.jumps import mend_jump_blocks
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.timelines.tones import find_tones, remove_tones, tone_basis

_TONE_MARGIN = 0.15
"""Of the band's edges."""
_SURE_VOTES, _SHARP_LEAK = 5, 0.03


@dataclass(eq=False)
class Sample:
    recording: Recording
    group: Indices
    parameters: Parameters
    context: Context
    band: tuple[float, ...] | None
    """In cm-1, as the samples show it, which may be folded."""

    def __post_init__(self) -> None:
        self.scan, self.lanes = self.recording.typical_scan, len(np.unique(self.group))
        self.deglitcher = self.context.plan(Deglitcher, self.scan.position)
        self.block, self.levels, self.resolution = self._read(self.group)
        self.tones: list[float] = []
        if self.band:
            low, high = (self.scan.step * edge for edge in self.band)
            margins = (1 - _TONE_MARGIN) * low, (1 + _TONE_MARGIN) * high
            self.tones = find_tones(self.block[:, : self.lanes], *margins)
        if self.tones:  # Uneven motion gives the fringes sidebands in time, but not in OPD.
            even = empty_block(len(self.block))
            resample(self.block, self.context.plan(Interpolator, self.scan.position).plan, even)
            left = np.array(find_tones(even[:, : self.lanes], *margins))
            self.tones = [one for one in self.tones if (abs(left / one - 1) < 0.03).any()]
        self._mend(self.block, self.resolution)

    def other(self, group: Indices) -> tuple[Block, Block]:
        """The same scan of other pixels, mended in the same way, and their resolution."""
        block, _, resolution = self._read(group)
        self._mend(block, resolution)
        return block, resolution

    def evened(self, block: Block, resolution: Block, leak: float) -> Block:
        """Without glitches, at even steps from the scan's first position to its last."""
        cleaned, even = block.copy(), empty_block(len(block))
        remove_glitches(cleaned, self.deglitcher.stencils, leak, resolution)
        resample(cleaned, self.context.plan(Interpolator, self.scan.position).plan, even)
        return even

    def votes(self, stated_row: int) -> list[Vote]:
        """Those for the burst that these pixels believe in, in any band."""
        finder = self.context.plan(BurstFinder, len(self.block))
        votes = votes_of(
            self.block, self.resolution, self.group, finder, self.deglitcher, stated_row
        )
        return agreeing(votes, self.lanes, stated_row)

    def leak(self, votes: list[Vote]) -> float:
        """How much the burst looks like a glitch. One that few pixels show may have a glitch on it,
        so it must be as sharp in other scans."""
        leak = array_leak(votes, self.deglitcher)
        if len(votes) >= _SURE_VOTES or leak < _SHARP_LEAK:
            return leak
        vote, others = max(votes, key=lambda one: array_leak([one], self.deglitcher)), []
        columns = self.recording.signal.columns(np.full((1, LANES), vote.pixel))
        for scan in [one for one in self.recording.scans if one is not self.scan][:2]:
            [block], _ = columns.levelled(scan)
            repair_block(block, scan.position)
            row = int(np.abs(scan.position - self.scan.position[vote.row]).argmin())
            others.append(self.context.plan(Deglitcher, scan.position).leak(block[:, 0], row))
        return max(others) if others and max(others) < leak / 4 else leak

    def sharp_light(self, votes: list[Vote], light: Light | None, leak: float) -> SharpLight | None:
        steps = (np.diff(scan.position) / self.scan.step for scan in self.recording.scans)
        if (
            leak < _SHARP_LEAK
            or not (light and votes)
            or any(np.abs(one - 1).max() > 0.01 for one in steps)
        ):
            return None
        band = round(max(light.low - 0.01, 0), 2), round(min(light.high + 0.01, 1), 2)
        less = array_leak(votes[:LANES], self.context.plan(Deglitcher, self.scan.position, band))
        return SharpLight(band, max(less, _SHARP_LEAK)) if less < leak / 3 else None

    def _read(self, group: Indices) -> tuple[Block, Floats, Block]:
        columns = self.recording.signal.columns(group[np.newaxis], self.scan.rows)
        [block], levels = columns.levelled(self.scan)
        repair_block(block, self.scan.position)
        return block, levels[0], sample_resolution(columns.cube.dtype, levels)[0]

    def _mend(self, block: Block, resolution: Block) -> None:
        if self.tones:
            remove_tones(block, self._basis)
        if self.parameters.mend_jumps:
            flags = np.zeros((1, LANES), np.uint16)
            mend_jump_blocks(block[None], self.deglitcher.stencils, resolution[None], flags, 0.02)

    @cached_property
    def _basis(self) -> Block:
        return tone_basis(self.scan.rows, self.tones)
