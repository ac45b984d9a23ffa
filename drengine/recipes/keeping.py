"""`keep`: writes the results of the stages that it names beside the spectra."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.errors import BadParameterError
from drengine.recipes.cubes import OutputCube
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import PixelStage, Recipe, Stage, key_of
from drengine.runtime.matrices import PackedArray

_AXIS_UNITS = {"opd": "cm", "time": "s", "wavenumber": "cm-1"}


class Keeper:
    """An array is named after its stage, and its axis is `STAGE_opd` or the like."""

    def __init__(self, recipe: Recipe, run: Reduction) -> None:
        owners = {key_of(name): one for one in recipe.stages for name in (one.name, *one.parts)}
        names = run.given.keep or ()
        if unknown := [name for name in names if key_of(name) not in owners]:
            raise BadParameterError(
                f"keep: {recipe.name} has no stage {unknown[0]!r:.80}; its stages are "
                + ", ".join(key_of(stage.name) for stage in recipe.stages)
            )
        self._wanted = set() if run.is_traced else {owners[key_of(name)] for name in names}
        self._run, self._lock = run, threading.Lock()
        self._arrays: dict[str, NDArray[Any]] = {}
        self._cubes: dict[str, tuple[OutputCube, tuple[int, ...]]] = {}

    def after_preparing(self, stage: Stage[Any], applied: bool) -> None:
        if type(stage) not in self._wanted:
            return
        key, run = key_of(stage.name), self._run
        if isinstance(stage, PixelStage) and applied:
            run.units[key] = stage.unit or run.unit
            run.needs.block_bytes += 24 * run.lanes * max(run.needs.samples, 1)
        elif applied and (kept := stage.kept(run)):
            for ending, values in kept.items():
                is_packed = isinstance(values, PackedArray)
                self._arrays[_name(key, ending)] = np.asarray(values) if is_packed else values
        else:
            why = "has no result but its line in the record" if applied else "was skipped"
            run.say(f"nothing is kept of {key}, which {why}")

    def tap(self, stage: PixelStage[Any, Any], strip: Any) -> None:
        if type(stage) in self._wanted:
            key, (values, axis_name, axis) = key_of(stage.name), stage.snapshot(self._run, strip)
            self._store(key, values.real, strip.groups.ravel())
            if np.iscomplexobj(values):
                self._store(_name(key, "imaginary"), values.imag, strip.groups.ravel())
            if axis is not None:
                self._arrays[_name(key, axis_name)] = axis
                self._run.units[_name(key, axis_name)] = _AXIS_UNITS[axis_name]

    def add_to_output(self) -> None:
        run = self._run
        for name, (cube, axes) in self._cubes.items():
            cube.blank(~np.isin(np.arange(run.signal.cube.shape[1]), run.pixels))
            run.arrays[name] = cube.values.reshape((*axes, *run.signal.pixel_shape))
        run.arrays |= self._arrays

    def _store(self, name: str, values: NDArray[Any], pixels: NDArray[np.int64]) -> None:
        run, axes = self._run, values.shape[:-1]
        with self._lock:
            if name not in self._cubes:
                size = math.prod(axes), run.signal.cube.shape[1]
                run.check_size(f"keep={name}", math.prod(size) * values.itemsize)
                self._cubes[name] = OutputCube(*size, values.dtype, run.budget), axes
        self._cubes[name][0].put_columns(pixels, values.reshape(-1, len(pixels)))


def _name(key: str, ending: str) -> str:
    return f"{key}_{ending}" if ending else key
