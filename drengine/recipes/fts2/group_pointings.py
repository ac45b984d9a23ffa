"""Which scans looked at the same place on the sky."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.tree import find
from drengine.recipes.frame_state import (
    MOVING_SYSTEMS,
    NO_SECONDARY,
    NO_TELESCOPE,
    STATE,
    column,
    lacks,
    text,
)
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.stage import Stage
from drengine.steps.sky.directions import ARCSEC, east_and_north, label_nearby, unit_vectors

SAME_POINTING_ARCSEC = 1.5
_STEADY_ARCSEC = 3.0
"""The RMS of a telescope that is tracking, even in wind, is less."""
_MOST_FRAMES = 256


class GroupPointings(Stage[Fts2]):
    """Groups the scans by where the telescope pointed, and drops those during which it moved."""

    name = "pointings"

    def applies(self, run: Fts2) -> bool:
        return run.has_frame_state

    def prepare(self, run: Fts2) -> None:
        offsets, scans = _offsets_arcsec(run.dataset), run.recording.scans
        tracks = [offsets[scan.rows[:: len(scan.rows) // _MOST_FRAMES + 1]] for scan in scans]
        tracks = [track[np.isfinite(track).all(axis=1)] for track in tracks]
        if not (known := [one for one in run.recording.time_order if len(tracks[one])]):
            self.ran = False
            return
        wander = {one: float(np.hypot(*tracks[one].std(axis=0))) for one in known}
        if not (steady := [one for one in known if wander[one] < _STEADY_ARCSEC]):
            raise BadDataError(
                f"the telescope moves by {min(wander.values()):.3g} arcsec RMS or more during "
                "every scan, so no interferogram is of one place on the sky"
            )
        means = np.array([tracks[one].mean(axis=0) for one in steady])
        labels = dict(zip(steady, label_nearby(means, SAME_POINTING_ARCSEC), strict=True))
        count = max(labels.values()) + 1
        if count == 1:  # A scan with no pointing of its own can only be of that place.
            labels |= {one: 0 for one in range(len(scans)) if one not in known}
        run.recording = run.recording.with_pointings(labels)
        self.note = f"pointings: {count}"
        if dropped := len(scans) - len(labels):
            self.note += (
                f"; scans dropped as the telescope moved or its place is unknown: {dropped}"
            )
        places = np.array([labels[one] for one in steady])
        run.pointing_offsets = np.array([means[places == one].mean(axis=0) for one in range(count)])
        if count > 1:
            run.arrays["pointing_offset"] = run.pointing_offsets
            run.units["pointing_offset"] = "arcsec"
            run.sizes["pointings"] = int(count)
            self.note += "; each has its own spectra, on the axis after the channels"
        if count > 1 or dropped:
            run.say(self.note)


def _offsets_arcsec(dataset: Dataset) -> Floats:
    """(frame, 2): the boresight east and north of the target, in the system that was tracked."""

    def pair(prefix: str, first: str = "1", second: str = "2") -> Floats:
        return np.column_stack([column(dataset, prefix + axis) for axis in (first, second)])

    system = "TR" if np.isfinite(pair("TCS_TR_AC")).any() else "AZ"
    actual, base = (np.degrees(pair(f"TCS_{system}_{kind}C")) for kind in "AB")
    actual[lacks(dataset, NO_TELESCOPE)] = np.nan
    tracked = text(find(dataset.extensions[STATE], "TCS_TR_SYS"))
    if system == "TR" and tracked not in MOVING_SYSTEMS:
        places = np.concatenate((base, actual))
        base = places[np.isfinite(places).all(axis=1).argmax()][np.newaxis]
    boresight, axes = unit_vectors(*actual.T), east_and_north(unit_vectors(*base.T))
    offsets = np.column_stack([(boresight * axis).sum(axis=1) for axis in axes]) / ARCSEC
    in_own, in_azel = (
        sum(np.nan_to_num(pair(f"SMU_{one}_{part}_", "X", "Y")) for part in ("JIG", "CHOP"))
        for one in (system, "AZ")
    )
    # Turned or not, the secondary's offsets tell pointings apart.
    secondary = np.array(in_own if np.any(in_own) else in_azel)
    is_known = ~lacks(dataset, NO_SECONDARY)
    secondary[~is_known] = np.nan if secondary[is_known].any() else 0
    return offsets + secondary
