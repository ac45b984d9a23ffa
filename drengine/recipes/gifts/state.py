"""What the stages of `gifts` hand to one another, and the blackbody views' way through them."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.quality import Quality
from drengine.recipes.budget import Needs
from drengine.recipes.recording import Recording
from drengine.recipes.scans import Sampling, ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.stages.interpolate import Interpolate
from drengine.runtime.plans import Plan
from drengine.steps.blocks import Flags, Indices
from drengine.steps.phase.alignment import advance, alternates, shifts_of_scans
from drengine.steps.simd.lanes import LANES, Block, Blocks
from drengine.steps.spectra.band_transform import BandTransform, Spectra, as_complex
from drengine.steps.spectra.chirp_z import Chirps

SCENE = "scene"
INTERNAL = ("hot", "ambient")
EXTENDED = ("extended_hot", "extended_ambient")

_MOST_BYTES_PER_SAMPLE, _MOST_BYTES_PER_CHANNEL = 500, 400
_PROBE_BYTES_PER_CHANNEL = 4 * 16 * LANES


class Probe(NamedTuple):
    """Some scans of one view that went the same way, in the probe pixels."""

    mean: Spectra
    """With each scan shifted onto the first."""
    is_sound: Mask
    scans: Indices
    scan_shifts: Floats
    is_forward: bool
    """By their positions, which may not say."""


class SceneStrip(Strip):
    chirps: list[Chirps]
    spectra: list[list[Block]]
    """Complex, by block and scan."""
    imaginary: Blocks


class Gifts(ScanReduction):
    absent_flag = Quality.UNCALIBRATED

    identity: tuple[object, ...]
    """All that decides what is derived from the calibration file."""
    open_blackbodies: Callable[["Gifts"], dict[str, Recording]]
    complex_scene: Dataset | None = None
    """As it was given, if `dataset` is a real signal that stands for it."""
    temperatures_k: dict[str, float]
    probe_pixels: Indices
    """One group that stands for all."""
    step_cm: float
    half_length: int
    """Every view is taken from this many steps before its own zero to one fewer after it."""
    samplings: dict[str, Sampling]
    band: tuple[float, ...]
    off_axis: Floats
    """Each pixel's share of the nominal OPD."""
    transform: BandTransform
    shifts: dict[str, Floats]
    """Of each scan of each view, in samples, from the hot view's first that went the same way."""
    ways: dict[str, Indices]
    """For each scan of each view: which of the hot view's one or two directions it went in."""

    def new_strip(self, groups: Indices) -> SceneStrip:
        return SceneStrip(groups)

    def foreseen_bytes(self) -> int:
        """Every view goes the scene's way, and its spectra are complex."""
        samples = self.input_samples
        if "calibration" in self.files:
            samples += self.files.view_samples("calibration")
        per_sample = _MOST_BYTES_PER_SAMPLE + _MOST_BYTES_PER_CHANNEL * self.given.zero_fill
        return super().foreseen_bytes() + per_sample * samples

    def require_probes(self, band_width: float) -> None:
        """The spectra of one block in the scans of one view, in double precision."""
        if self.budget.limit_bytes:
            scans = max(len(view.scans) for view in self.views.values())
            channels = 2 * band_width * self.step_cm * self.half_length
            size_bytes = _PROBE_BYTES_PER_CHANNEL * channels + 8 * 4 * LANES * self.half_length
            self.require(self.fewest_pixels, round(scans * size_bytes))

    def warm(self, what: str, derive: Callable[[], Plan], *identity: object) -> Plan:
        """The calibration file is read only if something has to be derived from it."""
        return self.context.calibration(derive, what, *self.identity, *identity)

    @cached_property
    def views(self) -> dict[str, Recording]:
        return {SCENE: self.recording, **self.open_blackbodies(self)}

    @cached_property
    def _cleaners(self) -> dict[str, Callable[[Indices], Strip]]:
        return {}

    def cleaner(self, view: str) -> Callable[[Indices], Strip]:
        """Takes a strip of a view through the scene's own stages, as far as the even grid."""
        if view not in self._cleaners:
            twin, last = copy.copy(self), [*map(type, self.stages)].index(Interpolate)
            del twin._cleaners  # A cycle would keep the whole calibration file in memory.
            twin.recording = self.recording if view == SCENE else self.views[view]
            twin.sampling, twin.needs, earlier = (
                self.samplings[view],
                Needs(),
                self.stages[: last + 1],
            )
            stages = [type(one)() for one in earlier if isinstance(one, PixelStage) and one.ran]
            for stage in stages:
                stage.prepare(twin)

            def clean(groups: Indices) -> Strip:
                strip = Strip(groups)
                for stage in stages:
                    stage.apply(twin, strip)
                return strip

            self._cleaners[view] = clean
        return self._cleaners[view]

    def spectra_of(
        self, view: str, groups: Indices, transform: BandTransform, chirps: list[Chirps]
    ) -> tuple[Spectra, Mask, Flags]:
        """(scan, channel, pixel) spectra, which (scan, pixel) are usable, and the pixels' flags."""
        strip = self.cleaner(view)(groups)
        spectra = [
            np.hstack(list(map(as_complex, map(transform.spectrum, blocks, chirps))))
            for blocks in strip.scans.swapaxes(0, 1)
        ]
        return np.array(spectra), np.hstack(list(strip.usable)), strip.flags

    def plain_transform(self, band: tuple[float, ...]) -> BandTransform:
        """On the nominal scale, where a shift turns every pixel alike."""
        return BandTransform(self.step_cm, self.half_length, band, "hann")

    def probes(self, view: str, transform: BandTransform, aligns: bool) -> list[Probe]:
        """One for each direction that the positions, or else the scans themselves, show."""
        groups, chirps = self.probe_pixels[np.newaxis], [transform.chirps(np.ones(LANES))]
        spectra, usable, [flags] = self.spectra_of(view, groups, transform, chirps)
        lanes = np.arange(LANES) < len(np.unique(groups))
        spectra = spectra.astype(np.complex128) * usable[:, np.newaxis] * lanes
        is_sound = lanes & (flags & (Quality.DEAD | Quality.GAP | Quality.SUSPECT).value == 0)
        is_sound |= lanes & usable.any(axis=0) & ~is_sound.any()
        recording, turns = self.recording if view == SCENE else self.views[view], transform.turns
        ways = [np.arange(len(spectra))[scans] for scans in recording.directions]
        if len(ways) == 1 and alternates(spectra * (is_sound & usable.all(axis=0)), turns):
            ways = [ways[0][0::2], ways[0][1::2]]
        found = []
        for scans in ways:
            shifts = (
                shifts_of_scans(spectra[scans] * is_sound, turns)
                if aligns
                else np.zeros(len(scans))
            )
            total = (spectra[scans] * advance(turns, shifts)).sum(axis=0)
            mean = total / np.maximum(usable[scans].sum(axis=0), 1)
            found.append(Probe(mean, is_sound, scans, shifts, recording.scans[scans[0]].forward))
        return found
