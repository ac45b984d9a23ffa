"""The paper's second block: from the blackbody views to the scene's radiance."""

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.quality import Quality
from drengine.model.trace import PhaseTrace
from drengine.recipes.gifts.state import EXTENDED, INTERNAL, SCENE, Gifts, SceneStrip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.blocks import Flags, Indices
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.spectra.band_transform import as_complex
from drengine.steps.spectra.blackbodies import Blackbodies, Calibration
from drengine.steps.spectra.chirp_z import Chirps
from drengine.steps.spectra.planck import RADIANCE_UNIT
from drengine.steps.spectra.two_point import calibrate

_ROWS_PER_CHANNEL_AND_SCAN = 10
_PLAN_BYTES_PER_SAMPLE = 200
_LIT_DEVIATIONS = 5
_REFERENCES = ("gain", "offset", "hot_radiance", "ambient_radiance")
_FORE_OPTICS = (
    *("fore_optics_gain", "fore_optics_offset"),
    *("extended_hot_radiance", "extended_ambient_radiance"),
)


Known = tuple[dict[int, Calibration], Flags]
"""Of one block: its calibration for each direction, and its flags."""


class Calibrate(PixelStage[Gifts, SceneStrip]):
    """Applies each pixel's complex gain and offset, which come from the blackbody views."""

    name = "radiometric calibration"
    parameters = (
        *("calibration", "route", "smoothing", "smoothing_channels"),
        *("keep_references", "keep_calibration"),
    )
    parts = ("smoothing", "NESR", "fore-optics")

    def prepare(self, run: Gifts) -> None:
        parameters, kelvins, channels = run.parameters, run.temperatures_k, len(run.wavenumber)
        smoothing, width = parameters.smoothing, parameters.smoothing_channels
        is_smoothed = smoothing != "none" or parameters.keep_calibration
        if is_smoothed and not (width % 2 and width <= channels):
            raise BadParameterError(
                f"smoothing_channels must be odd, and at most the band's {channels}"
            )
        stride = parameters.zero_fill * (1 if parameters.apodization == "none" else 2)
        self._blackbodies = Blackbodies(run.wavenumber, kelvins, smoothing, width, stride)
        scans = [len(shifts) for shifts in run.shifts.values()]
        run.needs.add_rows(_ROWS_PER_CHANNEL_AND_SCAN * channels * sum(scans))
        run.needs.add_rows(4 * run.half_length * max(scans[:-1]))

        if run.budget.limit_bytes:
            views = [run.views[name] for name in kelvins]
            samples = sum(len(view.signal.cube) for view in views)
            run.needs.shared_bytes += _PLAN_BYTES_PER_SAMPLE * samples

        self._ways = np.unique(run.ways[SCENE]).tolist()
        self._declare_extras(run)
        run.units["gain"], run.unit = run.unit and f"{run.unit} / ({RADIANCE_UNIT})", RADIANCE_UNIT
        notes = [f"{name} {kelvin:g} K" for name, kelvin in kelvins.items()]
        self.note = ", ".join(notes[:2])
        self.part_notes = {
            "smoothing": smoothing != "none" and f"{smoothing}, {width} channels",
            "NESR": "nesr" in self._extras,
            "fore-optics": ", ".join(notes[2:]),
        }
        self._warm: dict[int, Known] = {}
        if parameters.sample_only or parameters.memory_limit or run.is_traced:
            for name in kelvins:
                run.cleaner(name)
        else:
            shifts = (np.r_[run.shifts[name], run.ways[name]] for name in kelvins)
            self._warm = run.warm("pixels", lambda: self._derive_all(run), *shifts)

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        groups = strip.groups
        if self._warm:
            known = [self._warm[first] for first in groups[:, 0].tolist()]
        else:
            known = self._derive(run, groups, strip.chirps)
        shape = len(groups), len(run.shifts[SCENE]), len(run.wavenumber), LANES
        strip.scans, strip.imaginary = np.empty(shape, np.float32), np.empty(shape, np.float32)
        for block, (by_way, flags) in enumerate(known):
            for scan, (shift, way) in enumerate(
                zip(run.shifts[SCENE], run.ways[SCENE], strict=True)
            ):
                one = by_way[way]
                angles = _turning_angles(run, run.off_axis[groups[block]], shift)
                parts = strip.scans[block, scan], strip.imaginary[block, scan]
                calibrate(strip.spectra[block][scan], angles, one.gain, one.offset, *parts)
            strip.flags[block] |= flags
        strip.opd_cm = None
        gains = [[np.abs(as_complex(one.gain)) for one in by_way.values()] for by_way, _ in known]
        strip.noise_shape = np.mean(gains, axis=1, dtype=np.float64)
        for name in self._extras:
            strip.results[name] = np.array([self._of_all_ways(run, name, one) for one, _ in known])

    def finish(self, run: Gifts) -> None:
        if (run.quality & (Quality.DEAD | Quality.UNCALIBRATED).value).all():
            raise BadDataError(
                f"no pixel responds between {run.band[0]:g} and {run.band[1]:g} cm-1: the scene "
                "is flat, or the blackbody views do not differ there"
            )

    def show(self, run: Gifts, strip: SceneStrip, trace: Tracing) -> None:
        """Once the instrument's own emission is taken out, the scene has the response's phase."""
        [(by_way, _)] = self._derive(run, strip.groups, strip.chirps)
        known = by_way[run.ways[SCENE][0]]
        fitted = -np.angle(as_complex(known.gain)[:, 0])
        fitted[np.isfinite(fitted)] = np.unwrap(fitted[np.isfinite(fitted)])
        radiance, imaginary = strip.scans[0, 0, :, 0], strip.imaginary[0, 0, :, 0]
        noise = np.abs(imaginary[np.isfinite(imaginary)])
        is_lit = radiance > _LIT_DEVIATIONS * (np.median(noise) if noise.size else 0)
        measured = np.where(is_lit, fitted + np.arctan2(imaginary, radiance), np.nan)
        trace.phases.append(PhaseTrace("forward", run.wavenumber, measured, fitted, "blackbodies"))

    def _declare_extras(self, run: Gifts) -> None:
        def repeats(*views: str) -> bool:
            return all(any((run.ways[n] == way).sum() > 1 for n in views) for way in self._ways)

        names = ["nesr"] * repeats(*INTERNAL) + [*_REFERENCES] * run.parameters.keep_references
        self._stacked: dict[str, tuple[str, Indices]] = {}
        """The extras with an axis of scans: their view, and its scans in order of time."""
        if run.parameters.keep_calibration:
            for view in INTERNAL:
                names += [f"{view}_nesr", f"{view}_nesr_smoothed"] * repeats(view)
                self._stacked[f"{view}_scan_radiance"] = view, run.views[view].time_order
            names += _FORE_OPTICS * (EXTENDED[0] in run.ways)
        for name in names:
            run.add_output(name)
        for name, (_, order) in self._stacked.items():
            run.add_output(name, scans=len(order))
        self._extras = (*names, *self._stacked)
        run.units |= {name: RADIANCE_UNIT for name in self._extras if name != "fore_optics_gain"}

    def _of_all_ways(self, run: Gifts, name: str, by_way: dict[int, Calibration]) -> Block:
        if name in self._stacked:
            view, order = self._stacked[name]
            scans = np.full((len(order), len(run.wavenumber), LANES), np.nan, np.float32)
            for way, one in by_way.items():
                scans[run.ways[view] == way] = one.extras[name]
            return scans[order]
        each = np.array([one.extras[name] for one in by_way.values()])
        return np.asarray(
            np.sqrt(np.mean(each**2, axis=0)) if "nesr" in name else each.mean(axis=0)
        )

    def _derive_all(self, run: Gifts) -> dict[int, Known]:
        derived = dict[int, Known]()

        def derive(groups: Indices) -> None:
            chirps = list(map(run.transform.chirps, run.off_axis[groups]))
            derived.update(
                zip(groups[:, 0].tolist(), self._derive(run, groups, chirps), strict=True)
            )

        for name in run.temperatures_k:
            run.cleaner(name)
        run.for_each_strip(run.pixels, derive, run.needs, until=0.5)
        return derived

    def _derive(self, run: Gifts, groups: Indices, chirps: list[Chirps]) -> list[Known]:
        """For each block."""
        views, flags = {}, np.zeros(groups.shape, np.uint16)
        for name in run.temperatures_k:
            views[name], usable, found = run.spectra_of(name, groups, run.transform, chirps)
            for spectrum, shift in zip(views[name], run.shifts[name], strict=True):
                if shift:
                    spectrum *= np.exp(
                        1j * _turning_angles(run, run.off_axis[groups.ravel()], shift)
                    )
            if run.parameters.route == "phase_first":
                views[name].imag = 0
            if not usable.all():
                np.copyto(views[name], np.nan, where=~usable[:, np.newaxis])
            flags |= found
        outer = EXTENDED if EXTENDED[0] in views else None
        known: list[dict[int, Calibration]] = [{} for _ in groups]
        for way in self._ways:
            own = {name: scans[run.ways[name] == way] for name, scans in views.items()}
            derived = self._blackbodies.calibrate(own, INTERNAL, outer, self._extras)
            for by_way, one in zip(known, derived, strict=True):
                by_way[way] = one
        for by_way, own_flags in zip(known, flags, strict=True):
            is_blank = np.isnan(sum(as_complex(one.gain) for one in by_way.values()))
            own_flags[is_blank.any(axis=0)] |= Quality.NO_RESPONSE.value
            own_flags[is_blank.all(axis=0)] = Quality.DEAD | Quality.NO_RESPONSE
        return list(zip(known, flags, strict=True))


def _turning_angles(run: Gifts, factors: Floats, shift: float) -> NDArray[np.float32]:
    """(channel, pixel) angles that undo a shift, which is a little less off the axis."""
    return np.outer(2 * np.pi * shift * run.transform.turns, factors).astype(np.float32)
