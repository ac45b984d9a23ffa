"""Reduction from Python, with no daemon."""

import logging
import os
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from drengine import formats, recipes
from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.plans import PlanCache

_plans = PlanCache()
_log = logging.getLogger("drengine")


def reduce(
    source: Dataset | Mapping[str, ArrayLike] | str | os.PathLike[str], /, **parameters: object
) -> Dataset:
    """Reduce a dataset, a file, or arrays by name such as `{"signal": ..., "position": ...}`.

    Parameters go by our names or the Java engine's. Plans stay warm from one call to the next,
    and what the recipe has to say is logged to the `drengine` logger.
    """
    checked = Parameters.parse(parameters)
    if isinstance(source, str | os.PathLike):
        source = formats.read(source)
    elif not isinstance(source, Dataset):
        arrays = {name: np.asarray(values) for name, values in source.items()}
        cards = arrays.pop("header", np.array([])).astype(str).ravel()
        source = Dataset(arrays, header=tuple(cards.tolist()))
    return recipes.run(source, checked, Context(_plans, on_message=_log.info))
