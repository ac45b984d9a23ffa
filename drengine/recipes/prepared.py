"""An input that has been through some steps on its way to a recipe."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.model.quality import Quality


@dataclass(frozen=True, eq=False)
class Prepared:
    dataset: Dataset
    parameters: Parameters
    steps: list[StepRecord]
    flags: NDArray[np.uint16]
    opd_cm: NDArray[np.float64] | None = None

    def completed(self, product: Dataset) -> Dataset:
        """The recipe's product, with the flags and the record of those steps."""
        quality, record, (*earlier, entry) = product["quality"], product.provenance, product.history
        assert record
        flags = (quality & Quality.DEAD.value == 0) * self.flags.reshape(quality.shape)
        arrays = {**product.arrays, "quality": np.asarray(quality | flags)}
        units = dict(product.units)
        if self.opd_cm is not None and self.parameters.keep_opd:
            arrays["opd"], units["opd"] = self.opd_cm, "cm"
        start = len(entry.text) - len(record.steps)
        text = (*entry.text[:start], *map(str, self.steps), *entry.text[start:])
        return replace(
            product,
            arrays=arrays,
            units=units,
            provenance=replace(record, steps=(*self.steps, *record.steps)),
            history=(*earlier, replace(entry, text=text)),
        )
