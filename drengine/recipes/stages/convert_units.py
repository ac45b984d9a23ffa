"""What the positions are, from the input's units and what the user says of them."""

import math
from dataclasses import replace
from operator import is_not

import numpy as np

from drengine.model import units
from drengine.model.dataset import POSITION_TITLE, Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.reduction import Reduction
from drengine.recipes.signal import open_signal
from drengine.recipes.stage import Stage

_MICHELSON = 2.0
_LEAST_FOLDING, _MOST_FOLDING = 0.5, 8.5
"""Of OPD over the mirror's travel."""
_SAY_WHAT = (
    "give mirror_travel=true for a Michelson's mirror, opd_factor for any other scale, or "
    "mirror_travel=false if they are OPD"
)


class ConvertUnits(Stage[Reduction]):
    """Converts stated units, and settles what the positions are: OPD, mirror travel, or none."""

    name = "units"
    parameters = ("columns", "position_unit", "mirror_travel", "step")

    def check(self, parameters: Parameters) -> None:
        if (unit := parameters.position_unit) is not None and not units.size(unit, "cm"):
            raise BadParameterError(f"position_unit must be a length such as mm, not {unit!r}")
        if parameters.step and (parameters.position_unit or parameters.mirror_travel):
            raise BadParameterError(
                "step is OPD in cm, and takes no position_unit or mirror_travel"
            )
        if parameters.step and parameters.opd_factor not in (None, 1):
            raise BadParameterError("step is OPD in cm, and takes no opd_factor")

    def prepare(self, run: Reduction) -> None:
        given = run.given
        parts = _with_steps(run.parts, given.step) if given.step else list(run.parts)
        parts = [_with_unit(part, given.position_unit, run.context) for part in parts]
        if given.columns and not parts[0].source:
            run.context.warn("columns is ignored: it applies to files, and not to arrays")
        first = next((part for part in parts if part.units.get("position")), parts[0])
        unit = _working_unit(first, given)
        run.parts[:] = [units.in_standard_units(part, unit, _used(part, given)) for part in parts]
        self.ran = bool(given.step) or any(map(is_not, parts, run.parts))
        run.take(run.parts[0])
        if "position" in first and not given.step:
            self._settle_scale(run, unit, bool(first.units.get("position")) and _is_length(unit))

    def _settle_scale(self, run: Reduction, unit: str, is_stated: bool) -> None:
        """The numbers stay as they are, so that the recorded `opd_factor` gives this again."""
        given, header, size_cm = run.given, Header(run.dataset.header), _size_cm(unit)
        if header.is_fts2 or given.recipe == "spire":
            if given.mirror_travel is not None:
                run.context.warn("mirror_travel is ignored: this instrument's optics fix the scale")
            return
        factor = size_cm * (_MICHELSON if given.mirror_travel else 1)
        if not given.opd_factor:
            if factor != 1:
                run.given = given.updated({"opd_factor": factor})
                run.settle(opd_factor=factor)
                what = "mirror travel" if given.mirror_travel else "OPD"
                self.ran, self.note = True, run.say(f"the positions are {what} in {unit}")
            if given.mirror_travel is None and (doubt := _doubt(run.dataset, header, is_stated)):
                run.context.warn(doubt)
        elif given.mirror_travel is not None and not math.isclose(given.opd_factor, factor):
            raise BadParameterError(
                f"for positions in {unit}, mirror_travel={str(given.mirror_travel).lower()} means "
                f"opd_factor={factor:g}, and not {given.opd_factor:g}; give one of the two"
            )
        elif is_stated and not _LEAST_FOLDING <= given.opd_factor / size_cm < _MOST_FOLDING:
            run.context.warn(
                f"the positions have a unit, so they were read as {unit}, and opd_factor="
                f"{given.opd_factor:g} applies to those; for a Michelson's mirror, give "
                "mirror_travel=true instead"
            )


def _used(part: Dataset, given: Parameters) -> list[str] | None:
    """The unit of an array that is never looked at must not stop a reduction."""
    clocks = ["time", "position_time"] if "position_time" in part else []
    return None if given.recipe == "spire" else ["laser_wavelength_nm", *clocks]


def _is_length(unit: str) -> bool:
    return unit == "cm" or bool(units.size(unit, "cm"))


def _size_cm(unit: str) -> float:
    return 1.0 if unit == "cm" else units.size(unit, "cm") or 1.0


def _working_unit(part: Dataset, given: Parameters) -> str:
    """`opd_factor` applies to the positions as they are. An instrument's own has its own unit."""
    stated, usual = part.units.get("position", "").strip(), units.position_unit(part.header)
    if stated in ("", usual):
        return usual
    if usual == "mm":
        return usual if given.opd_factor in (None, units.FTS2_OPD_CM_PER_STAGE_MM) else stated
    is_converted = given.recipe == "spire" or not units.size(stated, "cm")
    return usual if is_converted and not given.opd_factor else stated


def _with_unit(part: Dataset, unit: str | None, context: Context) -> Dataset:
    if unit is None or "position" not in part:
        return part
    if stated := part.units.get("position"):
        if not units.same(stated, unit):
            context.warn(
                f"position_unit is ignored: {part.name} states the unit of its positions, which "
                f"were read as {stated}; only columns can overrule a file"
            )
        return part
    return replace(part, units={**part.units, "position": unit})


def _are_sample_numbers(part: Dataset) -> bool:
    position = np.asarray(part["position"])
    if position.dtype.kind not in "iuf" or position.size < 3:
        return False
    return bool((np.abs(np.diff(position.astype(np.float64))) == 1).all())


def _doubt(part: Dataset, header: Header, is_stated: bool) -> str:
    if not is_stated and _are_sample_numbers(part):
        return (
            "the positions look like sample numbers, but are taken as cm of OPD; give step, the "
            "OPD between samples in cm"
        )
    if title := header.text(POSITION_TITLE):
        return f"the positions, {title!r}, are taken as OPD, but may be a mirror's: {_SAY_WHAT}"
    position = np.asarray(part["position"])
    if not is_stated and position.dtype.kind in "iuf" and (np.rint(position) == position).all():
        return (
            f"the positions are whole numbers, like an encoder's, but are taken as cm: {_SAY_WHAT}"
        )
    return ""


def _with_steps(parts: list[Dataset], step_cm: float) -> list[Dataset]:
    """Each part is one scan, or one for each record, and is counted from its own burst."""
    stepped = []
    for part in parts:
        if "laser" in part or ("position" in part and not _are_sample_numbers(part)):
            raise BadDataError(
                f"{part.name} has positions or a laser, so step does not apply; if its first "
                "column is a detector too, name them all, as in columns=signal=1+2"
            )
        real = part["signal"]
        if real.dtype.kind == "c":
            real = np.real(real)
        signal = open_signal(replace(part, arrays={"signal": real}))
        rows = np.arange(signal.samples)
        position = step_cm * (rows - int(signal.swing(rows).argmax()))
        arrays, stated = {**part.arrays, "position": position}, {**part.units, "position": "cm"}
        stepped.append(replace(part, arrays=arrays, units=stated))
    return stepped
