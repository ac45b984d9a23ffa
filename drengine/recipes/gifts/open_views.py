"""The scene and the blackbody views, checked against one another."""

from dataclasses import replace

import numpy as np

from drengine.model import units
from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.calibration_files import numbers
from drengine.recipes.context import Context
from drengine.recipes.gifts.state import EXTENDED, INTERNAL, Gifts
from drengine.recipes.gifts.unfold import unfolded
from drengine.recipes.recording import Recording, open_recording
from drengine.recipes.signal import open_signal
from drengine.recipes.stage import Stage
from drengine.recipes.stages.recover_opd import unbroken_opd_cm, uses_laser

_NOT_OF_THE_CALIBRATION = {
    "threads",
    "memory_limit",
    "keep",
    "keep_scans",
    "brightness_temperature",
}
_COLDEST_HOT_K = 150.0
_COLDEST_K = 70.0
_DEEP_SPACE_K = (2.5, 3.0)
_LEAST_CONTRAST_K = 0.1


class OpenViews(Stage[Gifts]):
    """Finds the scans of the scene and of each blackbody, and the blackbodies' temperatures."""

    name = "views"
    parameters = (
        *("calibration", "stage_centre", "opd_factor"),
        *(f"{view}_temperature" for view in (*INTERNAL, *EXTENDED)),
    )

    def check(self, parameters: Parameters) -> None:
        if not parameters.calibration:
            raise BadParameterError(
                "gifts needs calibration=FILE, which holds the hot and ambient blackbody views"
            )

    def prepare(self, run: Gifts) -> None:
        run.recording = scene = _open_view(run.dataset, run.laser_opd_cm, run.given, run.context)
        run.open_blackbodies = _open_blackbodies
        run.identity = (
            run.files.identity["calibration"],
            run.given.model_dump_json(exclude=_NOT_OF_THE_CALIBRATION),
            scene.signal.pixel_shape,
            bool(run.complex_scene),
            *map(run.dataset.units.get, ("signal", "position")),
            tuple(scan.forward for scan in scene.scans),
            *{scan.position.tobytes(): scan.position for scan in scene.scans}.values(),
        )
        counts, run.temperatures_k, doubts = run.warm(
            "views",
            lambda: (
                {name: len(view.scans) for name, view in run.views.items()},
                _temperatures_k(run.files["calibration"], run.given),
                run.files["calibration"].doubts,
            ),
        )
        for doubt in doubts:  # A warm calibration's file is not read again.
            run.context.warn(doubt)
        kelvins = run.temperatures_k
        run.sizes = {"scans": len(scene.scans)} | {f"{one}_scans": counts[one] for one in kelvins}
        run.settle(**{f"{name}_temperature": kelvin for name, kelvin in kelvins.items()})
        run.say("blackbodies: " + ", ".join(f"{name} {kelvins[name]:g} K" for name in kelvins))


def _open_view(
    dataset: Dataset, laser_opd_cm: Floats | None, parameters: Parameters, context: Context
) -> Recording:
    centre, factor = parameters.stage_centre or 0.0, parameters.opd_factor or 1.0
    signal = open_signal(dataset)
    if uses_laser(dataset, parameters):
        if laser_opd_cm is None:
            laser_opd_cm = unbroken_opd_cm(dataset, signal, parameters)
        dataset, centre, factor = (
            replace(dataset, arrays={**dataset.arrays, "position": laser_opd_cm}),
            0,
            1,
        )
    return open_recording(dataset, signal, centre, factor, context)


def _open_blackbodies(run: Gifts) -> dict[str, Recording]:
    calibration, scene = run.files["calibration"], run.complex_scene or run.dataset
    names = [*INTERNAL, *(EXTENDED if any(name in calibration for name in EXTENDED) else ())]
    if missing := [name for name in names if name not in calibration]:
        raise BadDataError(
            f"the calibration {calibration.name} has no '{missing[0]}' view; gifts needs hot and "
            "ambient, and takes extended_hot and extended_ambient as a pair"
        )
    views = {}
    for name in names:
        view = _view(calibration, name, scene)
        if (view["signal"].dtype.kind == "c") != bool(run.complex_scene):
            raise BadDataError(f"{view.name} and the scene must both be complex, or both real")
        view = unfolded(run, view)[0] if run.complex_scene else view
        views[name] = _open_view(view, None, run.given, run.context)
    return views


def has_own_axis(calibration: Dataset, name: str) -> bool:
    return f"{name}_position" in calibration or f"{name}_laser" in calibration


def _temperatures_k(calibration: Dataset, parameters: Parameters) -> dict[str, float]:
    found: dict[str, float] = {}
    for pair in (INTERNAL, EXTENDED) if EXTENDED[0] in calibration else (INTERNAL,):
        hot_k, ambient_k = (_temperature_k(calibration, parameters, name) for name in pair)
        given = f"{pair[0]}_temperature is {hot_k:g} and {pair[1]}_temperature {ambient_k:g}"
        is_space = _DEEP_SPACE_K[0] <= ambient_k <= _DEEP_SPACE_K[1]
        if not (hot_k >= _COLDEST_HOT_K and (ambient_k >= _COLDEST_K or is_space)):
            raise BadParameterError(f"{given}, which looks like Celsius; give them in kelvin")
        if abs(hot_k - ambient_k) < _LEAST_CONTRAST_K:
            raise BadParameterError(f"{given}: equal temperatures give no responsivity")
        if hot_k < ambient_k:
            raise BadParameterError(f"{given}, but the hot blackbody must be the warmer")
        found |= dict(zip(pair, (hot_k, ambient_k), strict=True))
    return found


def _temperature_k(calibration: Dataset, parameters: Parameters, view: str) -> float:
    name = f"{view}_temperature"
    if (given := getattr(parameters, name)) is not None:
        return float(given)
    if name not in calibration:
        raise BadParameterError(
            f"{name} is needed, in kelvin, and the calibration does not hold it"
        )
    return float(np.nanmean(numbers(calibration, name)))


def _view(calibration: Dataset, name: str, scene: Dataset) -> Dataset:
    """As an input of its own. It may have more or fewer scans than the scene."""
    ours, theirs = calibration[name].shape, scene["signal"].shape
    own_axis = has_own_axis(calibration, name)
    if ours[(len(ours) == 4) + own_axis :] != theirs[(len(theirs) == 4) + own_axis :]:
        raise BadDataError(
            f"'{name}' in the calibration {calibration.name} has shape {ours}, "
            f"but the signal {theirs}"
        )
    if not units.same(unit := calibration.units.get(name), scene.units.get("signal")):
        raise BadDataError(
            f"'{name}' in the calibration {calibration.name} is in {unit}, "
            f"but the signal in {scene.units['signal']}"
        )
    arrays = {"signal": calibration[name]}
    for axis in "position", "laser":
        if own_axis and f"{name}_{axis}" in calibration:
            arrays[axis] = calibration[f"{name}_{axis}"]
        elif not own_axis and axis in scene:
            is_stacked = len(theirs) == 4 and scene[axis].shape[:2] == theirs[:2]
            arrays[axis] = scene[axis]
            if is_stacked and ours != theirs:  # The scans go the same ways in turn as the scene's.
                turns = np.arange(ours[0]) % theirs[0] if len(ours) == 4 else 0
                arrays[axis] = scene[axis][turns]
    if unit := calibration.units.get(f"{name}_position"):
        wanted, what = scene.units.get("position") or "cm", f"'{name}_position'"
        arrays["position"] = units.converted(calibration[f"{name}_position"], unit, wanted, what)
    clocks = ("time", "position_time") * (not own_axis and "position_time" in scene)
    arrays |= {one: scene[one] for one in ("laser_wavelength_nm", *clocks) if one in scene}
    return Dataset(arrays, source=f"'{name}' in the calibration {calibration.name}")
