"""A made-up calibration that calls every kernel of the recipe."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.gifts.recipe import reduce_gifts


def rehearse_gifts() -> None:
    position = 4e-4 * np.arange(-128, 128)
    burst = np.exp(-((300 * position) ** 2)) * np.cos(2 * np.pi * 600 * position)
    views = {
        "hot": 3 * burst,
        "ambient": burst,
        "stim_off": np.arange(-3.0, 4),
        "stim_on": np.arange(-2.0, 5),
    }
    files = CalibrationFiles.holding({"calibration": Dataset(views)})
    settings = {"hot_temperature": 300, "ambient_temperature": 270, "band": (500, 700)}
    for decimation in 1, 2:
        parameters = Parameters.parse({"recipe": "gifts", "decimation": decimation, **settings})
        reduce_gifts(
            Dataset({"signal": 2 * burst, "position": position}), files, parameters, Context()
        )
