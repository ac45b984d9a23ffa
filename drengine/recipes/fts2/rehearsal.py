"""Small reductions that between them call every kernel of the recipe, for every input type."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.steps.blocks import CUBE_TYPES


def rehearse_fts2() -> None:
    sweep = 0.01 * np.arange(-100, 200)
    runs = [(dtype, "forman", sweep) for dtype in CUBE_TYPES]
    runs += [(np.float32, phase, np.tile(sweep, 3)) for phase in ("forman", "mertz", "magnitude")]
    for dtype, phase, position in runs:
        signal = 2000 + 1000 * np.exp(-100 * position**2) * np.cos(70 * position)
        dataset = Dataset({"signal": signal.astype(dtype), "position": position})
        reduce_fts2(dataset, {}, Parameters.parse({"phase": phase}), Context())
