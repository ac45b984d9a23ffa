"""Puts into words what the recipe did."""

from collections.abc import Iterator

from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.product import flag_counts, step_records
from drengine.recipes.spire.calibration import LAGS, Calibration
from drengine.recipes.spire.fluxes import Fluxes
from drengine.recipes.spire.interferograms import LEAST_FOR_STATISTICS
from drengine.recipes.spire.observation import Observation
from drengine.recipes.spire.pointing import Pointing
from drengine.steps.blocks import Flags


def steps(
    observation: Observation,
    pointing: Pointing,
    calibration: Calibration,
    fluxes: Fluxes,
    parameters: Parameters,
    grid_note: str,
) -> list[StepRecord]:
    deglitches, velocity = parameters.deglitches, observation.velocity_km_s
    most_scans = max(map(len, pointing.blocks))
    records = step_records(
        {
            "wavelet deglitch": deglitches and parameters.wavelet_deglitch is not False,
            "non-linearity": "k1" in calibration,
            "clipping repair": parameters.repair_clipping is not False,
            "spike removal": deglitches,
            "time-lag correction": ", ".join(name for name in LAGS if name in calibration),
            "scan splitting": _scans(observation, pointing),
            "detector scale and ZPD": "opd_factor" in calibration or "zpd" in calibration,
            "interpolation": _sampling(observation),
            "mean pointing": pointing.directions is not None,
            "baseline": True,
            "deglitch across scans": deglitches,
            "phase correction": parameters.phase != "none",
            "apodization": parameters.apodization != "none" and parameters.apodization,
            "transform": "both sides" if observation.grid.is_double_sided else "one side",
            **fluxes.steps,
            "correction to the LSR": velocity is not None and f"{velocity:g} km/s",
            "co-adding": most_scans > 1,
            "projection": grid_note,
        }
    )
    if most_scans < LEAST_FOR_STATISTICS:
        skipped = StepRecord(
            "deglitch across scans", False, f"it takes {LEAST_FOR_STATISTICS} scans at a pointing"
        )
        records = [skipped if one.name == skipped.name else one for one in records]
    return records


def messages(observation: Observation, pointing: Pointing, quality: Flags) -> Iterator[str]:
    yield _scans(observation, pointing)
    yield _sampling(observation)
    if min(map(len, pointing.blocks)) < LEAST_FOR_STATISTICS:
        yield f"fewer than {LEAST_FOR_STATISTICS} scans at a pointing are not compared for glitches"
    yield from flag_counts(quality, {})


def header(observation: Observation) -> tuple[str, ...]:
    frame = "TOPOCENT" if observation.velocity_km_s is None else "LSRK"
    others = (card for card in observation.dataset.header if not card.startswith("SPECSYS"))
    return (*others, f"SPECSYS = '{frame:8}'".ljust(80))


def units(fluxes: Fluxes) -> dict[str, str]:
    return {
        **dict.fromkeys(("spectrum", "apodized", "scan_spectrum"), fluxes.unit),
        **dict.fromkeys(("variance", "apodized_variance"), f"({fluxes.unit})**2"),
        **dict.fromkeys(("wavenumber", "resolution"), "cm-1"),
        **dict.fromkeys(("ra", "dec"), "deg"),
    }


def sizes(observation: Observation, pointing: Pointing) -> dict[str, int]:
    grid = observation.grid
    counts = {"scans": len(observation.sweeps), "pointings": len(pointing.blocks)}
    return {"ds": grid.core, "ss": grid.long, "padded": grid.padded, **counts}


def _scans(observation: Observation, pointing: Pointing) -> str:
    forward = sum(sweep.is_forward for sweep in observation.sweeps)
    return (
        f"scans: {forward} forward, {len(observation.sweeps) - forward} backward; "
        f"pointings: {len(pointing.blocks)}; partial sweeps dropped: {observation.stubs}"
    )


def _sampling(observation: Observation) -> str:
    grid = observation.grid
    return (
        f"step {1e4 * grid.step_cm:g} um to {grid.long * grid.step_cm:g} cm; resolution "
        f"{GHZ_PER_WAVENUMBER / (2 * grid.long * grid.step_cm):.4g} GHz; channels "
        f"{GHZ_PER_WAVENUMBER * grid.wavenumber[1]:.4g} GHz apart"
    )
