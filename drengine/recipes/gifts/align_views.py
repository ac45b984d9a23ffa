"""Shifts of zero path difference. The calibration takes them out as it turns each spectrum."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drengine.recipes.gifts.state import SCENE, Gifts
from drengine.recipes.stage import Stage
from drengine.steps.phase.alignment import shifts_of_views

_SHIFT_DECIMALS = 4


class AlignViews(Stage[Gifts]):
    """Measures by how many samples the ZPD of each scan lies after the hot view's first."""

    name = "alignment"
    parameters = ("align_views", "route")

    def applies(self, run: Gifts) -> bool:
        views = [*run.temperatures_k, SCENE]
        counts = (run.sizes["scans" if name == SCENE else f"{name}_scans"] for name in views)
        run.shifts = dict(zip(views, map(np.zeros, counts), strict=True))
        return run.parameters.align_views and run.parameters.route == "complex"

    def prepare(self, run: Gifts) -> None:
        transform = run.warm("probe transform", lambda: run.plain_transform(run.band))
        probes = run.warm(
            "probes",
            lambda: {name: run.probe(name, transform, True) for name in run.temperatures_k},
        ) | {SCENE: run.probe(SCENE, transform, True)}
        is_sound = np.all([one.is_sound for one in probes.values()], axis=0)
        hot, ambient, *others = (one.mean * is_sound for one in probes.values())
        of_views = [0.0, *shifts_of_views(hot, ambient, others, transform.turns)]
        run.shifts = {
            name: np.round(shift + one.scan_shifts, _SHIFT_DECIMALS)
            for (name, one), shift in zip(probes.items(), of_views, strict=True)
        }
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
