"""Shifts of zero path difference. The calibration takes them out as it turns each spectrum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.recipes.gifts.state import SCENE, Gifts, Probe
from drengine.recipes.stage import Stage
from drengine.steps.phase.alignment import likeness_of, shifts_of_views

_SHIFT_DECIMALS = 4


class AlignViews(Stage[Gifts]):
    """Pairs each scan with the views that went its way, and measures how far its ZPD is shifted."""

    name = "alignment"
    parameters = ("align_views", "route")

    def prepare(self, run: Gifts) -> None:
        self.ran = aligns = run.parameters.align_views and run.parameters.route == "complex"
        run.require_probes(run.band[1] - run.band[0])
        transform = run.warm("probe transform", lambda: run.plain_transform(run.band))
        probes = run.warm(
            "probes",
            lambda: {name: run.probes(name, transform, aligns) for name in run.temperatures_k},
        ) | {SCENE: run.probes(SCENE, transform, aligns)}
        by_way = {
            name: _by_way(name, own, probes["hot"], transform.turns) for name, own in probes.items()
        }
        counts = {name: sum(len(one.scans) for one in own) for name, own in probes.items()}
        run.shifts = {name: np.zeros(count) for name, count in counts.items()}
        run.ways = {name: np.full(count, -1) for name, count in counts.items()}
        for way in by_way[SCENE]:
            if missing := [name for name in probes if way not in by_way[name]]:
                raise _lacks_direction(missing[0])
            members = {name: own[way] for name, own in by_way.items()}
            is_sound = np.all([one.is_sound for one in members.values()], axis=0)
            hot, ambient, *others = (one.mean[:, is_sound] for one in members.values())
            shifts = np.zeros(len(members))
            if aligns:
                shifts[1:] = shifts_of_views(hot, ambient, others, transform.turns)
            for (name, one), shift in zip(members.items(), shifts, strict=True):
                run.shifts[name][one.scans] = np.round(shift + one.scan_shifts, _SHIFT_DECIMALS)
                run.ways[name][one.scans] = way
        if len(by_way[SCENE]) > 1:
            run.say("the scans go both ways, and each direction is calibrated with its own views")
        if not aligns:
            return
        listed = [
            f"{name} {' '.join(f'{shift + 0:g}' for shift in np.unique(shifts.round(2))[:8])}"
            for name, shifts in run.shifts.items()
            if shifts.round(2).any()
        ]
        self.note = (
            run.say(f"ZPD shifted, in samples: {', '.join(listed)}") if listed else "no shifts"
        )

    def kept(self, run: Gifts) -> Mapping[str, Any]:
        return run.shifts


def _by_way(view: str, own: list[Probe], hot: list[Probe], turns: Floats) -> dict[int, Probe]:
    """A view's scans, by which of the hot view's directions they share."""
    is_stated = len({one.is_forward for one in (*own, *hot)}) > 1
    if is_stated and len({one.is_forward for one in hot}) == len(hot):
        ways = {one.is_forward: way for way, one in enumerate(hot)}
        if {one.is_forward for one in own} <= ways.keys() and len(
            {one.is_forward for one in own}
        ) == len(own):
            return {ways[one.is_forward]: one for one in own}
        if view == SCENE or not ways.keys() & {one.is_forward for one in own}:
            raise _lacks_direction("hot" if view == SCENE else view)
        return {ways[one.is_forward]: one for one in own if one.is_forward in ways}
    if view == SCENE and len(own) > len(hot):
        raise _lacks_direction("hot")
    likeness = np.array(
        [[likeness_of(one.mean, other.mean, turns) for other in hot] for one in own]
    )
    return {
        int(way): own[index]
        for index, way in zip(*scipy.optimize.linear_sum_assignment(-likeness), strict=True)
    }


def _lacks_direction(view: str) -> BadDataError:
    return BadDataError(
        f"the scene has scans in a direction in which the {view} view has none, and each direction "
        "has its own phase; give blackbody views that were scanned the same way"
    )
