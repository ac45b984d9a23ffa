"""The mechanism's position from a reference laser."""

from dataclasses import replace

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.recipes.signal import Signal
from drengine.recipes.spire.state import NOMINAL_FACTOR, Spire
from drengine.recipes.stage import Stage
from drengine.recipes.stages.recover_opd import (
    RecoverUnbrokenOpd,
    require_room,
    unbroken_opd_cm,
    uses_laser,
)
from drengine.steps.interferograms.scans import find_sweeps, whole_scans

_NEARLY_WHOLE = 0.02
_LOPSIDED = 1.25


class FollowLaser(Stage[Spire]):
    """Counts a reference laser's fringes, and puts the burst where the calibration has its ZPD."""

    name = RecoverUnbrokenOpd.name
    parameters = RecoverUnbrokenOpd.parameters

    def applies(self, run: Spire) -> bool:
        return uses_laser(run.dataset, run.parameters)

    def prepare(self, run: Spire) -> None:
        require_room(run)
        opd_cm = np.concatenate([_from_the_burst_cm(run, rows) for rows in run.stretches])
        run.laser_opd_cm = opd_cm[np.newaxis]
        # The laser is on the axis, where the folding is a whole number. The detectors are off it.
        usual = run.given.opd_factor or NOMINAL_FACTOR
        folding = float(np.nanmedian(run.tables.values("opd_factor", usual)))
        if "opd_factor" in run.tables and abs(round(folding) / folding - 1) < _NEARLY_WHOLE:
            folding = run.given.opd_factor or round(folding)
        zpd = np.nanmedian(run.tables.values("zpd", run.given.stage_centre or 0.0))
        others = {name: one for name, one in run.dataset.items() if name != "position_time"}
        run.take(replace(run.dataset, arrays=others), position=zpd + opd_cm / folding)

    def kept(self, run: Spire) -> dict[str, Floats | None]:
        return {"": run.laser_opd_cm}


def _from_the_burst_cm(run: Spire, rows: slice) -> Floats:
    """The OPD of these samples, with any longer side positive. A laser gives no zero or sign."""
    dataset, signal = run.dataset, run.signal
    if len(run.stretches) > 1:
        dataset = _during(dataset, rows)
        signal = Signal(np.empty((rows.stop - rows.start, 0)), 1, ())
    [opd_cm] = unbroken_opd_cm(dataset, signal, run.parameters)[:1]
    scans = whole_scans(find_sweeps(opd_cm))
    bursts_cm = [one.position[run.signal.swing(rows.start + one.rows).argmax()] for one in scans]
    is_forward = np.array([one.forward for one in scans])
    # Lag moves the burst one way in forward scans, and as far the other in backward ones.
    ways = [np.median(np.compress(is_forward == way, bursts_cm)) for way in set(is_forward)]
    opd_cm = opd_cm - np.mean(ways)
    return -opd_cm if -np.nanmin(opd_cm) > _LOPSIDED * np.nanmax(opd_cm) else opd_cm


def _during(dataset: Dataset, rows: slice) -> Dataset:
    arrays = {name: dataset[name] for name in ("laser_wavelength_nm",) if name in dataset}
    arrays |= {"time": dataset["time"][rows], "laser": dataset["laser"][rows]}
    if "position_time" in dataset:
        own = slice(*np.searchsorted(dataset["position_time"], arrays["time"][[0, -1]]))
        arrays |= {name: dataset[name][own] for name in ("laser", "position_time")}
    return replace(dataset, arrays=arrays)
