"""Names for the axes of a dataset's arrays, which no format stores."""

from collections import Counter

from drengine.model.dataset import Dataset

Names = tuple[str, ...]

_MAIN = ("spectrum", "signal", "interferogram", "hot", "area", "zpd")
_RUNNING = ("wavenumber", "sample", "line", "frequency")
_ENDINGS = ("opd", "time", "wavenumber")
"""`keep` writes the axis of the array STAGE as STAGE_opd, and so on."""
# The first axes of arrays that do not simply run along the main one and over the pixels.
_OWN_AXES = {
    "sky_grid": ("sky_grid_item",),
    "band": ("edge",),
    "source_offset": ("east_north",),
    "pointing_offset": ("pointing", "east_north"),
    "subarray": ("subarray",),
    "calibration_error": ("wavenumber", "subarray"),
    "beam": ("wavenumber",),
    "guess": ("line",),
    "frequency": ("frequency",),
    "laser": ("sample", "laser_channel"),
    "laser_wavelength_nm": ("laser_channel",),
    "scan_direction": ("scan",),
    "scan_pointing": ("scan",),
    "scan_block": ("scan",),
    "scan_time": ("scan", "start_end"),
}
_STACKED = {
    "scan_weight": "scan",
    "phase_coefficients": "coefficient",
    "phase_coefficients_backward": "coefficient",
    "stim_on": "reading",
    "stim_off": "reading",
}


def pixel_axes(dataset: Dataset) -> Names:
    """Those of the main array that count its pixels."""
    return _main_axes(dataset)[1]


def axes_by_array(dataset: Dataset) -> dict[str, Names]:
    """Axes of one name have one length. One that is not recognised is named after its array."""
    main, (first, pixels) = main_array(dataset), _main_axes(dataset)
    sizes = dict(zip((*first, *pixels), dataset[main].shape if main else (), strict=True))
    if not main and "frequency" in dataset:  # SPIRE's calibration: curves, and detectors' values.
        sizes["frequency"] = dataset["frequency"].size
        widths = [one.shape[-1] for one in dataset.values() if one.ndim]
        if others := [width for width in widths if width != sizes["frequency"]]:
            pixels, sizes["detector"] = ("detector",), others[0]
    found = {}
    for name, values in dataset.arrays.items():
        names = (*first, *pixels) if name == main else _guessed(dataset, name, pixels, sizes)
        repeats = Counter(names)
        found[name] = tuple(
            one
            if one and repeats[one] == 1 and sizes.setdefault(one, length) == length
            else f"{name}_axis_{at}"
            for at, (one, length) in enumerate(zip(names, values.shape, strict=True))
        )
    for part in dataset.parts:
        is_apart = f"{part}_wavenumber" in dataset
        for name, names in axes_by_array(dataset.part(part)).items():
            if f"{part}_{name}" in dataset:
                found[f"{part}_{name}"] = tuple(f"{part}_" * is_apart + one for one in names)
    return found


def main_array(dataset: Dataset) -> str:
    """Its name, or nothing. A calibration's `zpd` is no map."""
    held = (name for name in _MAIN if name in dataset)
    return next((name for name in held if name != "zpd" or dataset[name].ndim > 1), "")


def _main_axes(dataset: Dataset) -> tuple[Names, Names]:
    """Those before the pixels, and those of the pixels."""
    if not (main := main_array(dataset)) or not (shape := dataset[main].shape):
        return (), ()
    first: Names = {"spectrum": ("wavenumber",), "area": ("line",), "zpd": ()}.get(
        main, ("sample",)
    )
    if main == "interferogram":
        first = "scan", "sample"
    elif first == ("sample",):
        samples = {dataset[name].shape[-1:] for name in ("position", "time") if name in dataset}
        if len(shape) == 4 or (shape[:1] not in samples and shape[1:2] in samples - {()}):
            first = "scan", "sample"
        elif not samples and "laser" not in dataset and dataset.remainder:  # Any other NDF.
            return (), ("z", "y", "x")[-len(shape) :] if len(shape) < 4 else _numbered(len(shape))
    return first, _pixel_names(dataset, shape[len(first) :])


def _pixel_names(dataset: Dataset, shape: tuple[int, ...]) -> Names:
    has_subarrays, record = "subarray" in dataset, dataset.provenance
    if len(shape) < 2:
        return ("subarray" if has_subarrays else "detector",)[: len(shape)]
    if len(shape) == 2 and record and record.parameters.get("recipe") == "spire":
        is_pointed = "sky_grid" not in dataset and record.sizes.get("pointings", 2) > 1
        return ("pointing", "detector") if is_pointed else ("y", "x")
    names = ("pointing", *["subarray"][:has_subarrays], "y", "x")
    return names[-len(shape) :] if len(shape) <= len(names) else _numbered(len(shape))


def _numbered(count: int) -> Names:
    return (*(f"axis_{number}" for number in range(count, 2, -1)), "y", "x")


def _guessed(dataset: Dataset, name: str, pixels: Names, sizes: dict[str, int]) -> Names:
    """An empty name is of an axis that is not recognised."""
    shape = dataset[name].shape
    if own := _OWN_AXES.get(name):
        return (*own, *[""] * len(shape))[: len(shape)]
    stage, _, ending = name.rpartition("_")
    if shape and ending in _ENDINGS and stage in dataset and stage != "position":
        return (*["scan"] * (len(shape) - 1), name if len(shape) == 1 else f"{stage}_sample")
    if name in ("position", "position_time", "time", "wavenumber") and shape:
        along = "wavenumber" if name == "wavenumber" else "sample"
        is_apart = name.startswith("position") and sizes.get(along, shape[-1]) != shape[-1]
        return (*["scan"] * (len(shape) - 1), "position_sample" if is_apart else along)

    # The pointings of a bolometer share some of its arrays, so the last pixel axes may serve.
    tails = (pixels[at:] for at in range(max(len(pixels) - 1, 1)))
    if name in _STACKED:  # Its first axis may be as long as the pointings' by chance.
        tails = (one for one in tails if len(one) < len(shape))
    last = next((one for one in tails if shape[-len(one) :] == tuple(map(sizes.get, one))), ())
    if not (lengths := shape[: len(shape) - len(last)]):
        return last
    along = _STACKED.get(name) or _along(dataset, name, lengths[-1], sizes)
    return (
        (*["scan"] * (len(lengths) - 1), along, *last) if along else (*[""] * len(lengths), *last)
    )


def _along(dataset: Dataset, name: str, length: int, sizes: dict[str, int]) -> str:
    for stage in name, name.removesuffix("_imaginary"):
        for axis in (f"{stage}_{ending}" for ending in _ENDINGS):
            if axis in dataset and dataset[axis].shape[-1:] == (length,):
                return axis if dataset[axis].ndim == 1 else f"{stage}_sample"
    return next((one for one in _RUNNING if sizes.get(one) == length), "")
