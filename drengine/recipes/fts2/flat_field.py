"""From SCUBA-2's raw counts to pW."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats, as_array
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.model.tree import Node, find, replaced
from drengine.recipes.budget import Budget
from drengine.recipes.calibration_files import pixel_map
from drengine.recipes.frame_state import as_numbers, column, text
from drengine.recipes.fts2.state import Fts2, date_digits
from drengine.recipes.signal import open_signal
from drengine.recipes.stage import Stage
from drengine.recipes.stages.join import check_alike
from drengine.runtime.buffers import empty_cube
from drengine.runtime.matrices import PackedArray, matrix_shape
from drengine.runtime.spilled import SpilledArray, elementwise, joined, matrix_rows, slabs, spilled
from drengine.steps.blocks import Indices, as_cube
from drengine.steps.timelines import flat_field

HEATER_EFFICIENCY = {
    "SG850_M0906D1005": 0.2367,
    "SG850_M1002D1006": 0.2567,
    "SG850_M1005D1007": 0.2567,
    "SG850_M1003D1004": 0.31,
    "SG450_M1004D1000": 0.4467,
    "SG450_M1007D1002": 0.35,
    "SG450_M1006D1003": 0.84,
    "SG450_M1009D1008": 0.5367,
}
"""By ARRAYID: the instrument's first estimates, which are uniform over each subarray."""
_AMPERE_PER_COUNT, _EARLY_AMPERE_PER_COUNT = 0.156e-12 / 1.15, 0.5016e-12
_READOUT_CHANGED = "20110604"
_RAMP_COPIES = 8
"""Of the frames at one setting, and of the means at all."""
_NO_MATCH = "no fast flat matches"
_MATCHED_KEYWORDS = ("OBSIDSS", "SUBARRAY")


class FlatField(Stage[Fts2]):
    """Turns raw counts into pW, by a fast flat or the stored solution, and rejects bolometers."""

    name = "flat field"
    parameters = ("flat_field", "heater_efficiency")

    def applies(self, run: Fts2) -> bool:
        is_asked_for = run.given.flat_field != "auto" or run.given.heater_efficiency is not None
        run.is_in_counts = is_raw = any(map(_is_in_counts, run.parts))
        if is_asked_for and run.given.flat_field != "none" and not is_raw:
            run.context.warn("there is no flat field to apply: the data are not raw counts")
        has_flat = bool(run.fast_flats) or any(_stored(part) is not None for part in run.parts)
        return (
            is_raw
            and run.given.flat_field != "none"
            and (is_asked_for or has_flat or bool(run.set_aside))
        )

    def prepare(self, run: Fts2) -> None:
        check_alike(run.parts)
        self._ramps: dict[Dataset, Floats | None] = {}
        self._notes: dict[str, None] = {}
        given = run.given
        is_new = run.is_one_of_several or given.involves_flux or given.heater_efficiency is not None
        if given.flat_field == "auto" and not run.set_aside and not is_new:
            self._leave_in_counts(run, "give flat_field=best, or the fast flat too, for pW")
            return
        solutions = [self._solution(run, part) for part in run.parts]
        if lacking := [part for part, one in zip(run.parts, solutions, strict=True) if one is None]:
            usable = "" if given.flat_field == "stored" else ", and no usable fast flat precedes it"
            cause = f"{lacking[0].name} has no stored flat field{usable}"
            if given.flat_field != "auto":
                raise BadDataError(f"{cause}; flat_field=none leaves the data in counts")
            run.context.warn(f"{cause}, so the data stay in counts")
            self._leave_in_counts(run, "there is no flat field")
            return
        self._flatten(run, [one for one in solutions if one is not None])

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        """The pW of each file in turn."""
        if not self.ran:
            return {}
        signals = [part["signal"] for part in run.parts]
        power = joined(signals, not run.budget.admits_cube(3 * sum(one.nbytes for one in signals)))
        by_frame = power.reshape(matrix_shape(power.shape))
        return {"": elementwise(lambda one: one + self._level_pw, by_frame).reshape(power.shape)}

    def _leave_in_counts(self, run: Fts2, why: str) -> None:
        stored = [_stored_solution(part) for part in run.parts]
        if all(one is not None for one in stored):
            run.rejected = np.flatnonzero(np.isnan(np.array(stored)[:, 0]).all(axis=0))
        self.ran, self.note = False, run.say(f"the data stay in counts: {why}")

    def _solution(self, run: Fts2, part: Dataset) -> Floats | None:
        for flat in () if run.given.flat_field == "stored" else _flats_before(part, run.fast_flats):
            if flat not in self._ramps:
                self._ramps[flat] = _ramp_solution(flat, run)
            if (ramp := self._ramps[flat]) is not None:
                self._notes[f"fast flat {flat.name.rpartition('/')[2]}"] = None
                return self._with_efficiency(run, part, ramp, is_of_heater=True)
        is_unmatched = run.fast_flats and not _flats_before(part, run.fast_flats)
        if is_unmatched and run.given.flat_field != "stored" and _NO_MATCH not in self._notes:
            self._notes[_NO_MATCH] = None
            run.context.warn(
                f"{_NO_MATCH}: none comes before {part.name} with its OBSIDSS, SUBARRAY and SHUTTER"
            )
        if (stored := _stored_solution(part)) is None:
            return None
        facts = find(_stored(part), "MORE", "FLATDATA")
        self._notes[f"stored {text(find(facts, 'FLATNAME'))}"] = None
        resistance = as_numbers(find(facts, "REFRES"))
        return self._with_efficiency(
            run, part, stored, resistance is not None and bool((resistance > 0).all())
        )

    def _with_efficiency(
        self, run: Fts2, part: Dataset, solution: Floats, is_of_heater: bool
    ) -> Floats:
        efficiency: Any = run.given.heater_efficiency
        array_id = Header(part.header).text("ARRAYID").upper()
        if efficiency is None and is_of_heater:
            efficiency = HEATER_EFFICIENCY.get(array_id)
            note = f"no heater efficiency is known for ARRAYID '{array_id}'"
            if efficiency is None and note not in self._notes:
                self._notes[note] = None
                run.context.warn(f"{note}, so 1 is assumed; give heater_efficiency")
        if efficiency is None:
            return solution
        self._notes[f"heater efficiency {efficiency}"] = None
        if file := run.files.get("heater_efficiency"):
            name = "heater_efficiency" if "heater_efficiency" in file else "signal"
            efficiency = pixel_map(file, name, part["signal"].shape[1:])
            efficiency = np.where(efficiency > 0, efficiency, np.nan)
        return np.vstack((solution[0] + 0 * efficiency, solution[1:] * efficiency))

    def _flatten(self, run: Fts2, solutions: list[Floats]) -> None:
        # One level for all files, so that a scan which runs over two of them has no step.
        self._level_pw = np.full(solutions[0].shape[1], np.nan)
        for part, solution in zip(run.parts, solutions, strict=True):
            if (unknown := np.isnan(self._level_pw) & np.isfinite(solution[0])).any():
                self._level_pw[unknown] = flat_field.power_at(solution, _mean_counts(part, 16))[
                    unknown
                ]
        self._level_pw = np.where(np.isnan(self._level_pw), solutions[0][1], self._level_pw)
        for index, solution in enumerate(solutions):
            run.parts[index] = _in_pw(
                run.parts[index], solution, np.nan_to_num(self._level_pw), run.budget
            )
        run.take(run.parts[0])
        run.is_in_counts = False
        accepted = np.isfinite(np.array(solutions)[:, 0]).any(axis=0)
        self.note = ", ".join(
            (*self._notes, f"{accepted.sum()} of {accepted.size} bolometers accepted")
        )
        run.say(f"flat field: {self.note}")


def _is_in_counts(part: Dataset) -> bool:
    unit, signal = part.units.get("signal", "").lower(), part.arrays.get("signal", np.zeros(0))
    return unit in ("adu", "count", "counts") or (not unit and signal.dtype.kind in "iu")


def _flats_before(part: Dataset, flats: Sequence[Dataset]) -> list[Dataset]:
    """Those of the same observation, subarray and shutter, the latest first."""

    def setting(file: Dataset) -> tuple[object, ...]:
        header = Header(file.header)
        return (
            *map(header.text, _MATCHED_KEYWORDS),
            header.number("SHUTTER"),
            file["signal"].shape[1:],
        )

    def place(file: Dataset) -> tuple[float, float]:
        header = Header(file.header)
        return header.number("SEQCOUNT") or 0, header.number("NSUBSCAN") or 0

    earlier = [
        flat for flat in flats if setting(flat) == setting(part) and place(flat) < place(part)
    ]
    return sorted(earlier, key=place, reverse=True)


def _ramp_solution(flat: Dataset, run: Fts2) -> Floats | None:
    header, heater = Header(flat.header), column(flat, "SC2_HEAT")
    is_known, solution = np.isfinite(heater), None
    if len(np.unique(heater[is_known])) >= flat_field.LEAST_SETTINGS:
        date = date_digits(header)
        cube, (_, visits) = open_signal(flat).cube, np.unique(heater, return_counts=True)
        rows = _RAMP_COPIES * (int(visits.max()) + len(visits))
        run.require("a fast flat", 2 * cube.nbytes + 8 * rows * cube.shape[1])
        solution = flat_field.from_ramp(
            np.asarray(cube)[is_known],
            heater[is_known],
            header.number("PIXHEAT") or float(np.median(heater[is_known])),
            _EARLY_AMPERE_PER_COUNT if "1" < date < _READOUT_CHANGED else _AMPERE_PER_COUNT,
        )
    if solution is None or np.isnan(solution[0]).all():
        cause = "it holds no heater ramp" if solution is None else "no bolometer follows the heater"
        run.context.warn(f"the fast flat {flat.name} is not used: {cause}")
        return None
    return solution


def _stored(part: Dataset) -> Node | None:
    return find(part.extensions.get("SCUBA2"), "FLATCAL")


def _stored_solution(part: Dataset) -> Floats | None:
    facts = find(_stored(part), "MORE", "FLATDATA")
    kind, power_pw = text(find(facts, "FLATNAME")), as_numbers(find(facts, "FLATPAR"))
    planes = as_numbers(find(_stored(part), "DATA_ARRAY", "DATA"))
    if planes is None or kind in ("", "NULL"):
        return None
    if planes.shape[1:] == part["signal"].shape[1:] and planes.ndim > 1:
        planes = planes.reshape(len(planes), -1)
        if kind == "POLYNOMIAL" and 4 <= len(planes) <= 6:
            return flat_field.from_polynomial(planes)
        if kind == "TABLE" and power_pw is not None and power_pw.size == len(planes) >= 2:
            return flat_field.from_table(planes, power_pw.ravel(), _mean_counts(part))
    raise BadDataError(
        f"the stored flat field of {part.name}, {kind} of shape {planes.shape}, does not suit its "
        f"data of shape {part['signal'].shape}; flat_field=none leaves the data in counts"
    )


def _mean_counts(part: Dataset, frames: int | None = None) -> Floats:
    cube = open_signal(part).cube
    total, count = np.zeros((2, cube.shape[1]))
    for _, slab in slabs(matrix_rows(cube, 0, min(frames, len(cube))) if frames else cube):
        total += np.nansum(slab, axis=0, dtype=np.float64)
        count += np.isfinite(slab).sum(axis=0)
    return total / np.where(count, count, np.nan)


def _in_pw(part: Dataset, solution: Floats, level_pw: Floats, budget: Budget) -> Dataset:
    cube, solution = open_signal(part).cube, np.ascontiguousarray(solution)

    def flattened(counts: NDArray[Any]) -> NDArray[np.float32]:
        power = empty_cube(counts.shape, np.float32)
        flat_field.flatten(as_cube(counts), solution, level_pw, power)
        return power

    def fill(columns: Indices, first: int, power: NDArray[np.float32]) -> None:
        counts = as_cube(cube.get_columns(columns, first, first + len(power)))  # type: ignore[union-attr]
        flat_field.flatten(counts, solution.take(columns, axis=1), level_pw[columns], power)

    if isinstance(cube, PackedArray):
        power = as_array(PackedArray(cube.shape, fill, flattened(cube.extremes)))
    else:
        fits = isinstance(cube, SpilledArray) or budget.admits_cube(4 * cube.size)
        power = elementwise(flattened, cube if fits else spilled(cube))
    extensions = dict(part.extensions)
    if _stored(part) is not None:  # It describes counts, and perhaps not the solution used.
        extensions["SCUBA2"] = replaced(extensions["SCUBA2"], ("FLATCAL",), None)
    arrays = {**part.arrays, "signal": power.reshape(part["signal"].shape)}
    return replace(part, arrays=arrays, units={**part.units, "signal": "pW"}, extensions=extensions)
