"""What the stages of `fts2` hand to one another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.bands import FTS2_BANDS_PER_CM
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.recipes.calibration_files import subarray_of
from drengine.recipes.frame_state import STATE
from drengine.recipes.fts2.background import Background
from drengine.recipes.sample import Sample
from drengine.recipes.scans import ScanReduction, Strip
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.burst_vote import Burst
from drengine.steps.interferograms.first_look import Light
from drengine.steps.interferograms.grid import Grid
from drengine.steps.interferograms.scans import Scan
from drengine.steps.phase.array_fit import ArrayPhase
from drengine.steps.phase.forman import PhaseCorrector
from drengine.steps.phase.sharing import Fits, Phases
from drengine.steps.sky.horizon import Site
from drengine.steps.spectra.transform import Transform
from drengine.steps.timelines.tones import remove_tones, tone_basis

ARRAY_SHAPE = (40, 32)
NYQUIST_OVER_BAND = 1.6
"""For the grid that a laser's samples are put on."""

_LASER_BYTES_PER_SAMPLE = 320
"""For counting the fringes, and then for regridding."""

_FILES = {"zpd": "zpd_map", "filter_profile": "filter_profile", "transmission": "transmission"}
_NAMES = (*_FILES, "off_axis")
_OF_OTHER_RECIPES = {"hot": "gifts", "opd_factor": "spire", "telescope_rsrf": "spire"}


@dataclass(frozen=True)
class Instrument:
    """OPD in cm is `opd_factor * (position - stage_centre)`."""

    is_fts2: bool
    stage_centre: float
    opd_factor: float
    position_unit: str
    filter_band: tuple[float, float] | None

    def position(self, opd_cm: float) -> float:
        return self.stage_centre + opd_cm / self.opd_factor


@dataclass(frozen=True, eq=False)
class View:
    """Where the bolometers looked, as ICRS unit vectors."""

    directions: Floats
    """(pointing, pixel, 3), through the target's port."""
    target: Floats
    is_moving: bool
    """If so, the directions are as if the target had stayed where it first was."""
    site: Site


class PhasedStrip(Strip):
    phases: Phases
    interferograms: NDArray[np.float32]
    """The scans as they were transformed."""
    expected: Fits
    """(block, direction, row, lane): the array's phase for these pixels."""


class Fts2(ScanReduction):
    fast_flats: Sequence[Dataset] = ()
    is_in_counts = False
    """Whether the signal is as the readout gave it, with each pixel's own scale and sign."""
    rejected: Indices = np.zeros(0, np.int64)
    """Pixels that are dead, whatever they recorded."""
    is_one_of_several = False
    """Whether its spectra go on into another product."""
    instrument: Instrument
    pointing_offsets: Floats = np.zeros((1, 2))
    """(pointing, 2): east and north of the target, in arcsec."""
    view: View | None = None
    doppler = 1.0
    """The output's wavenumbers over those at the telescope."""
    highest_wavenumber = np.inf
    """In cm-1. Channels above it are attenuated, so they are not written."""
    is_clipped = False
    """Whether the first look saw a burst on a rail."""
    zone = 0
    """How many multiples of the Nyquist frequency lie below the band."""
    sample: Sample
    burst: Burst
    light: Light | None
    zpd_offsets_cm: Floats
    """(2, pixel), forward and backward: where each pixel's burst is expected, from the array's."""
    grid: Grid
    corrector: PhaseCorrector
    convolves: bool
    """Whether Forman's correction is applied, alone or before Mertz's."""
    transform: Transform
    array_phase: ArrayPhase
    fits: Fits
    """(direction, row, pixel): the phase that each pixel was given."""
    background: Background | None = None

    @property
    def background_file(self) -> Dataset:
        """As it was read: unlike the calibrations, its cubes may stay in scratch files."""
        return self.files.opened("background")

    @property
    def seen_band(self) -> tuple[float, ...] | None:
        """The stated band in cm-1, folded to where the samples show it."""
        if not (self.zone and self.parameters.band):
            return self.parameters.band
        fold = -(-self.zone // 2) / self.recording.typical_scan.step
        return tuple(sorted(abs(edge - fold) for edge in self.parameters.band))

    @property
    def lit_range(self) -> tuple[float, float]:
        """Fractions of Nyquist: the band, or else where light was seen, or else nearly all."""
        if band := self.seen_band:
            low, high = (min(2 * self.recording.typical_scan.step * edge, 1) for edge in band)
            return low, high
        return (self.light.low, self.light.high) if self.light else (0.05, 1.0)

    @property
    def goes_onto_the_sky(self) -> bool:
        return self.is_one_of_several and self.given.is_for_the_sky

    @property
    def has_frame_state(self) -> bool:
        """Whether the telescope's record has a frame for each of the signal's rows."""
        is_as_recorded = self.signal.records == 1 and self.laser_opd_cm is None
        return STATE in self.dataset.extensions and is_as_recorded

    @property
    def corrects_extinction(self) -> bool:
        choice = self.given.extinction
        return self.given.involves_flux if choice == "auto" else choice == "true"

    @property
    def first_bolometer(self) -> tuple[int, int] | None:
        """Its row and column, if the pixels are all or part of a subarray."""
        shape, origin = self.signal.pixel_shape, self.dataset.origin
        if shape == ARRAY_SHAPE:
            return 0, 0
        if len(shape) != 2 or origin is None or min(first := origin[-2:]) < 0:
            return None
        return (first[0], first[1]) if (np.add(first, shape) <= ARRAY_SHAPE).all() else None

    @property
    def waveband(self) -> str:
        return waveband_of(Header(self.dataset.header))

    def foreseen_bytes(self) -> int:
        """A laser's samples become fewer if there is a band, since a fringe takes two at least."""
        samples, band = self.input_samples, self.given.band
        if "laser" not in self.dataset:
            return self.bound_bytes(samples)
        stored_nm = self.dataset.arrays.get("laser_wavelength_nm", np.zeros(0))
        known_nm = self.given.laser_wavelength_nm or (
            stored_nm.ravel().tolist() if stored_nm.dtype.kind in "iuf" else ()
        )
        share = 1.0
        if band and known_nm and "position" not in self.dataset:
            share = min(share, 1e-7 * max(known_nm) * NYQUIST_OVER_BAND * band[1])
        points = round(share * samples)
        return max(_LASER_BYTES_PER_SAMPLE * samples, self.bound_bytes(points))

    def core_rows(self, scan: Scan) -> slice:
        """The samples of a scan that lie within `ds_length` of ZPD."""
        row, reach = int(np.searchsorted(scan.position, self.sampling.zpd_cm)), self.grid.ds_length
        return slice(max(row - reach, 0), min(row + max(reach, 2), len(scan.rows)))

    def without_tones(self, cores: NDArray[np.float32]) -> NDArray[np.float32]:
        """In place, for (..., row, lane) samples. A strong tone would pass for noise."""
        if tones := self.sampling.tones:
            remove_tones(cores, tone_basis(np.arange(cores.shape[-2]), tones))
        return cores

    def as_output(self, spectra: NDArray[np.float32]) -> NDArray[np.float32]:
        """(block, scan, channel, lane), from the transform's channels to the output's."""
        way = -1 if self.zone % 2 else 1
        return np.ascontiguousarray(spectra[:, :, ::way][:, :, : len(self.wavenumber)])

    def new_strip(self, groups: Indices) -> PhasedStrip:
        return PhasedStrip(groups)

    @cached_property
    def calibration(self) -> dict[str, tuple[Dataset, str]]:
        """The file and the name of each array that is given. `calibration=` yields to the rest."""
        found: dict[str, tuple[Dataset, str]] = {}
        if general := self.files.get("calibration"):
            for array, recipe in _OF_OTHER_RECIPES.items():
                if array in general:
                    raise BadParameterError(
                        f"the calibration {general.name} holds '{array}', which is for "
                        f"recipe={recipe}"
                    )
            found = {name: (general, name) for name in _NAMES if name in general}
            if not found and is_oracdr_profile(general):
                found["filter_profile"] = general, "signal"
            if not found and "time_constant" not in general:
                raise BadDataError(
                    f"the calibration {general.name} has none of the arrays {', '.join(_NAMES)}; "
                    "name a file that holds one bare array in zpd_map, filter_profile or "
                    "transmission"
                )
        for array, parameter in _FILES.items():
            if file := self.files.get(parameter):
                # A table whose first column is headed as wavenumbers is read as a spectrum.
                main = "spectrum" if "spectrum" in file else "signal"
                found[array] = _of_subarray(file, self.dataset), array if array in file else main
        return found


def waveband_of(header: Header) -> str:
    if header.text("FILTER")[:3] in FTS2_BANDS_PER_CM:
        return header.text("FILTER")[:3]
    if wavelength_m := header.number("WAVELEN"):
        return f"{50 * round(wavelength_m / 50e-6)}"
    return {"s8": "850", "s4": "450"}.get(header.text("SUBARRAY")[:2].lower(), "")


def date_digits(header: Header) -> str:
    """They start with YYYYMMDD, if the header has a date."""
    return re.sub(r"\D", "", header.text("UTDATE") or header.text("DATE-OBS"))


def subarray_index(file: Dataset, recording: Dataset) -> int:
    """Where a product of one or more subarrays has that of the recording."""
    held, wanted = subarray_of(file).split(), subarray_of(recording)
    if wanted not in held:
        raise BadDataError(
            f"{file.name} is for {' and '.join(held) or 'no subarray'}, and {recording.name} is of "
            f"{wanted or 'none'}"
        )
    return held.index(wanted)


def _of_subarray(file: Dataset, recording: Dataset) -> Dataset:
    if "subarray" not in file and product_of(file) != "zpd_map":
        return file
    index = subarray_index(file, recording)
    maps = {k: v[..., index, :, :] for k, v in file.arrays.items() if k[:3] == "zpd" and v.ndim > 2}
    return replace(file, arrays={**file.arrays, **maps})


def product_of(file: Dataset) -> object:
    return file.provenance and file.provenance.parameters.get("product")


def is_oracdr_profile(file: Dataset) -> bool:
    if "signal" not in file or "position" in file or "wavenumber" in file:
        return False
    size = file["signal"].size
    return size in file["signal"].shape and size >= 2 * ARRAY_SHAPE[0] * ARRAY_SHAPE[1]
