"""From a complex signal to a real one that has the same spectrum."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError
from drengine.recipes.complex_scans import MOST_ACROSS, ROUNDING, ComplexScans
from drengine.recipes.cubes import OutputCube
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.stage import Stage
from drengine.steps.interferograms import quadrature
from drengine.steps.interferograms.quadrature import Sides


class MakeReal(Stage[Fts2]):
    """Turns a complex signal, analytic or a lock-in's I and Q, into a real one."""

    name = "complex signal"
    parameters = ("band",)

    def applies(self, run: Fts2) -> bool:
        return "signal" in run.dataset and run.dataset["signal"].dtype.kind == "c"

    def prepare(self, run: Fts2) -> None:
        centre, factor = run.instrument.stage_centre, run.instrument.opd_factor
        self._scans = ComplexScans(run, run.dataset, centre, factor)
        step_cm = self._scans.step_cm

        # In cycles per sample.
        self._band = band = run.parameters.band and tuple(step_cm * e for e in run.parameters.band)
        zone = math.floor(2 * band[0] + ROUNDING) if band else 0
        sides = self._sides()
        is_one_axis = self._is_one_axis(run, sides)
        # Halfway from an analytic signal to a lock-in's, the weaker side has half the amplitude.
        excess, shared = np.abs([sides.positive - sides.negative, sides.shared]) @ sides.is_clear
        is_lock_in = is_one_axis and bool(3 * shared > 2 * excess)
        if band and 2 * band[1] > zone + 1 + ROUNDING:
            self._sample_finely(run, band, is_lock_in)
        elif is_one_axis:
            self._project(run, sides, is_lock_in, zone)
        else:
            raise BadDataError(
                f"the complex signal of {run.dataset.name} has different light at positive and "
                "negative frequencies, so it is neither analytic nor one signal at a lock-in's "
                f"phase. If its band crosses a multiple of {0.5 / step_cm:g} cm-1, give band; "
                "otherwise give its real and imaginary parts as two detectors"
            )
        run.say(f"complex signal: {self.note}")
        del self._scans

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        return {"": run.dataset["signal"], "position": run.dataset["position"]}

    def _sides(self) -> Sides:
        sums = np.zeros((4, self._scans.matrix.shape[1]), np.complex128)
        for pixels in self._scans.groups():
            for fringes in self._scans.fringes(pixels):
                sums[:, pixels] += quadrature.measure_sides(fringes, self._band)
        return Sides(sums[0].real, sums[1].real, sums[2], sums[3].real > len(self._scans.scans) / 2)

    def _is_one_axis(self, run: Fts2, sides: Sides) -> bool:
        powers = np.zeros(2)
        for pixels in self._scans.groups():
            own = Sides._make(np.asarray(one)[pixels] for one in sides)
            for fringes in self._scans.fringes(pixels):
                powers += quadrature.power_across(fringes, own, self._band).sum(axis=1)
            run.context.on_progress(run.progress)
        return bool(powers[0] <= MOST_ACROSS**2 * powers[1])

    def _project(self, run: Fts2, sides: Sides, is_lock_in: bool, zone: int) -> None:
        angles = np.zeros(self._scans.matrix.shape[1])
        self.note = "analytic, so its real part is taken"
        if not sides.is_clear.any():
            self.note = "its real part is taken"
            run.context.warn(
                "no line or burst shows what kind of complex signal this is, so its real part is "
                "taken; if it is a lock-in's, the light in Q is lost. A narrower band helps"
            )
        elif is_lock_in:
            # Each is within 90 degrees of the array's, so that pixels keep their relative signs.
            usual = np.angle(sides.shared @ sides.is_clear) / 2
            angles = usual + sides.is_clear * np.angle(sides.shared * np.exp(-2j * usual)) / 2
            self.note = f"a lock-in's I and Q, taken at a phase of {np.degrees(usual):.1f} degrees"
            if faint := np.count_nonzero(~sides.is_clear & (sides.positive > 0)):
                run.context.warn(
                    f"{faint} of {len(angles)} pixels are too faint to show their lock-in's phase, "
                    "and are given that of the others"
                )
        elif ((sides.negative - sides.positive) @ sides.is_clear > 0) != zone % 2:
            run.context.warn(
                "the complex signal's light is at negative frequencies, so Q is taken to have the "
                "opposite sign. If the signal is undersampled instead, give its true band"
            )
        excess, shared = np.abs([sides.positive - sides.negative, sides.shared])
        if not is_lock_in and (odd := np.count_nonzero(sides.is_clear & (shared > 3 * excess))):
            run.context.warn(
                f"{odd} of {len(angles)} pixels look like a lock-in's, among analytic ones, and "
                "lose the light in their Q; reduce them apart"
            )
        rows, count = self._scans.matrix.shape
        cube = OutputCube(rows, count, self._scans.matrix.real.dtype, run.budget)
        for pixels in self._scans.groups():
            samples = self._scans.matrix[:, pixels]
            with np.errstate(invalid="ignore"):
                turned = samples * np.exp(-1j * angles[pixels]) if is_lock_in else samples
            cube.put_columns(pixels, turned.real)
        run.take(run.dataset, signal=as_array(cube.values.reshape(run.dataset["signal"].shape)))

    def _sample_finely(self, run: Fts2, band: tuple[float, ...], is_lock_in: bool) -> None:
        fold = 0.5 / self._scans.step_cm
        why = f"the band crosses a multiple of {fold:g} cm-1, so the complex signal"
        arrays, self.note = self._scans.unfolded(band, why)
        run.take(run.dataset, **arrays)
        run.input_samples = len(arrays["position"])
        # A glitch or a step is no longer sharp.
        run.settle(deglitch=0, mend_jumps=False)
        if is_lock_in:
            run.context.warn(
                "the band crosses a multiple of the Nyquist frequency, but I and Q look like one "
                "signal at a lock-in's phase. If they are, the spectrum is halved and mirrored: "
                "give a band that does not cross"
            )
