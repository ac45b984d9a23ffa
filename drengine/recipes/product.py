"""Wraps a recipe's arrays in what every output carries over and records."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.header import with_cards
from drengine.model.pixel_sky import NotCarriedError, header_with, pixel_shape, stated_keywords
from drengine.model.provenance import HistoryRecord, Provenance, StepRecord
from drengine.model.quality import Quality
from drengine.model.units import squared
from drengine.model.version import __version__
from drengine.recipes.context import WARNING
from drengine.recipes.reduction import Reduction

_OF_THE_INPUT_ALONE = ("PROVENANCE", "QUALITY_NAMES")
"""Extensions that would misstate the output's ancestors, and the meaning of its flags."""
_DOUBTING = Quality.POOR_PHASE_FIT | Quality.GAP | Quality.TRUNCATED_UNCORRECTED
_FLAG_NOTES = {
    Quality.DEAD: "dead",
    Quality.UNCALIBRATED: "left blank, as the calibration has no value for them",
    Quality.REPAIRED: "with missing samples repaired",
    Quality.GAP: "with a gap too long to repair",
    Quality.SCANS_LEFT_OUT: "with some scans left out",
    Quality.FLUX_JUMP: "with flux jumps mended",
    Quality.DEGLITCHED: "deglitched",
    Quality.NO_BURST: "too faint for a phase of their own",
    Quality.NO_RESPONSE: "with channels that do not respond, which are blank",
    Quality.ODD_RESPONSIVITY: "outside responsivity_limits",
    Quality.NOISY: "above noise_limit",
    Quality.TRUNCATED: "truncated by clipping",
    Quality.TRUNCATED_UNCORRECTED: "clipped beyond repair",
}


def report_flags(run: Reduction) -> None:
    own_notes = {flag: note for stage in run.stages for flag, note in stage.flag_notes.items()}
    for flag, note in (_FLAG_NOTES | own_notes).items():
        if count := np.count_nonzero(run.quality & flag.value):
            tell = run.context.warn if flag in _DOUBTING else run.say
            tell(f"{count} of {run.quality.size} pixels {note}")
    if (
        count := np.count_nonzero(run.quality & Quality.SUSPECT.value)
    ) and not run.context.warnings:
        run.context.warn(
            f"in {count} of {run.quality.size} pixels a scan of the input or of its calibration "
            "has a fault that could not be mended"
        )


def make_product(run: Reduction, steps: Sequence[StepRecord]) -> Dataset:
    source, parameters, arrays = run.dataset, run.parameters, run.arrays
    header = _header(run)
    used = parameters.model_dump(mode="json", exclude=set(parameters.of_other_recipes()))
    settings = [f"{name}={value}" for name, value in used.items() if value is not None]
    others = (*source.other_sources, *(part.source for part in run.set_aside if part.source))
    inputs = ", ".join((source.source, *others))
    warnings = tuple(run.context.warnings)
    entry = HistoryRecord(
        datetime.now(UTC).replace(microsecond=0),
        f"drengine {__version__}",
        (
            f"input={inputs or '(arrays)'}",
            *settings,
            *map(str, steps),
            *(WARNING + one for one in warnings),
        ),
    )
    axes = next(iter(arrays.values())).ndim if "spectrum" not in arrays else arrays["spectrum"].ndim
    pixel_origin = source.origin and source.origin[1:][::-1][: axes - ("spectrum" in arrays)][::-1]
    return Dataset(
        dict(arrays),
        units={name: unit for name, unit in units_of(run).items() if unit and name in arrays},
        label=_label(run),
        header=header,
        title=source.title,
        origin=None if pixel_origin is None else (1,) * (axes - len(pixel_origin)) + pixel_origin,
        extensions={k: v for k, v in source.extensions.items() if k not in _OF_THE_INPUT_ALONE}
        | run.own_extensions,
        history=(*source.history, entry),
        provenance=Provenance(inputs, used, run.sizes, tuple(steps), warnings=warnings),
        source=source.source,
        other_sources=(*others, *run.calibration_sources),
    )


def units_of(run: Reduction) -> dict[str, str]:
    units = {"wavenumber": "cm-1", **run.units}
    if run.unit:
        units |= dict.fromkeys(("spectrum", "scan_spectrum", "apodized"), run.unit)
        units |= dict.fromkeys(("variance", "apodized_variance"), squared(run.unit))
    return units


def _header(run: Reduction) -> tuple[str, ...]:
    """The input's, with sky axes only if they are true of the output's pixels."""
    source, keywords = run.dataset, {}
    if pixel_shape(Dataset(run.arrays)) == pixel_shape(source) and "sky_grid" not in run.arrays:
        try:
            keywords = stated_keywords(source)
        except NotCarriedError as error:
            run.context.warn(f"the sky WCS of {source.name} is not carried over: {error}")
    header = header_with(source.header, keywords)
    return with_cards(header, run.cards) if run.cards else header


def _label(run: Reduction) -> str:
    if run.parameters.product != "spectra" and "spectrum" not in run.arrays:
        return run.parameters.product.replace("_", " ")
    is_ratio = run.parameters.background and "background" in run.recipe.parameters
    return "Transmission" if is_ratio else "Spectrum"
