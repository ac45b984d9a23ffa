"""Puts into words what the recipe did."""

from collections.abc import Iterator

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.model.quality import Quality
from drengine.recipes.gifts.setup import Setup
from drengine.recipes.gifts.views import EXTENDED, INTERNAL, SCENE
from drengine.recipes.product import flag_counts, step_records
from drengine.steps.blocks import Flags
from drengine.steps.spectra.planck import RADIANCE_UNIT

_RADIANCES = ("spectrum", "scan_spectrum", "nesr", "imaginary", "offset")
_FLAG_NOTES = {
    Quality.POOR_PHASE_FIT: "with an imaginary residue: check the non-linearity and the alignment"
}


def units(dataset: Dataset) -> dict[str, str]:
    signal = dataset.units.get("signal")
    return dict.fromkeys((*_RADIANCES, "hot_radiance", "ambient_radiance"), RADIANCE_UNIT) | {
        "wavenumber": "cm-1",
        "variance": f"({RADIANCE_UNIT})**2",
        "brightness_temperature": "K",
        "gain": f"{signal} / ({RADIANCE_UNIT})" if signal else "",
    }


def sizes(setup: Setup) -> dict[str, int]:
    scans = {f"{name}_scans": len(shifts) for name, shifts in setup.shifts.items() if name != SCENE}
    return {"ss": setup.survey.sampling.half_length, "scans": len(setup.scene), **scans}


def steps(setup: Setup, parameters: Parameters) -> list[StepRecord]:
    survey, is_complex = setup.survey, parameters.route == "complex"
    taps, padding = survey.transform.taps, parameters.over_padding
    return step_records(
        {
            "non-linearity": survey.sampling.curve is not None,
            "deglitch": parameters.deglitches,
            "apodization": parameters.apodization != "none" and parameters.apodization,
            "complex filter": taps is not None
            and f"{len(taps)} taps, decimation {parameters.decimation}",
            "off-axis correction": survey.factors is not None
            and (f"over-padding {padding}" if padding else "chirp-z"),
            "alignment": is_complex and parameters.align_views and (_shifts(setup) or "no shifts"),
            "phase correction": not is_complex and "Forman-Vanasse-Steel",
            "smoothing": parameters.smoothing != "none"
            and f"{parameters.smoothing}, {parameters.smoothing_channels} channels",
            "radiometric calibration": _blackbodies(setup, INTERNAL),
            "NESR": any(len(setup.shifts[name]) > 1 for name in INTERNAL),
            "fore-optics": EXTENDED[0] in setup.shifts and _blackbodies(setup, EXTENDED),
            "pixel inventory": _inventory(setup),
            "co-adding": len(setup.scene) > 1,
        }
    )


def messages(setup: Setup, quality: Flags) -> Iterator[str]:
    survey = setup.survey
    zone = int(survey.band[0] / survey.sampling.nyquist + 1e-9)
    folding = "" if not zone else ", aliased and reversed" if zone % 2 else ", aliased"
    yield (
        f"band {survey.band[0]:g} to {survey.band[1]:g} cm-1{folding}; "
        f"{survey.sampling.half_length} samples each side; "
        f"channels {survey.transform.spacing:g} cm-1 apart"
    )
    yield f"blackbodies: {_blackbodies(setup, tuple(survey.temperatures_k))}"
    if shifts := _shifts(setup):
        yield shifts
    yield f"pixel inventory: {_inventory(setup)}"
    yield from flag_counts(quality, _FLAG_NOTES)


def _blackbodies(setup: Setup, names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} {setup.survey.temperatures_k[name]:g} K" for name in names)


def _shifts(setup: Setup) -> str:
    listed = [
        f"{name} {' '.join(f'{shift + 0:g}' for shift in np.unique(shifts.round(2))[:8])}"
        for name, shifts in setup.shifts.items()
        if shifts.round(2).any()
    ]
    return f"ZPD shifted, in samples: {', '.join(listed)}" if listed else ""


def _inventory(setup: Setup) -> str:
    inventory = setup.survey.inventory
    return (
        f"{np.count_nonzero(inventory.flags == 0)} accepted, with noise up to "
        f"{inventory.noise_limit:.2g}; {inventory.is_sampled.sum() // inventory.taps} drawn from "
        f"each of {inventory.taps} taps"
    )
