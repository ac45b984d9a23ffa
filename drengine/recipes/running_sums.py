"""The weighted mean of spectra that come a few sweeps at a time, and its variance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drengine.model.arrays import Arrays, Floats
from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Budget
from drengine.recipes.cubes import OutputCube, channel_slabs, take_channels
from drengine.recipes.fts2.state import Fts2
from drengine.steps.blocks import Indices

_SUMS = ("weight", "spectrum", "variance")


class Spectra(NamedTuple):
    """Those of one pointing in the result of a few sweeps."""

    result: Dataset
    pointing: int | None

    def take(self, name: str, channels: Indices) -> Floats:
        """(channel, pixel)."""
        taken = take_channels(self.result[name], channels)
        own = taken if self.pointing is None else taken[:, self.pointing]
        return own.reshape(len(channels), -1)


@dataclass(eq=False)
class Pointing:
    offset_arcsec: Floats
    sums: dict[str, OutputCube]
    """(channel, pixel) cubes, which may be in scratch files."""
    quality: Any
    latest: Arrays
    """Maps that are no sums, such as the positions."""


def weights_of(spectra: Spectra, run: Fts2, scans: int) -> Floats:
    first, stop = np.searchsorted(run.wavenumber, run.parameters.band or (0, np.inf))
    total, count = np.zeros((2, run.signal.cube.shape[1]))
    for channels in channel_slabs((int(stop - first), *run.result_shape)):
        for variance in spectra.take("variance", first + channels):
            np.add(total, variance, out=total, where=(is_known := np.isfinite(variance)))
            count += is_known
    mean = total / count.clip(1)
    weights = 1 / np.where(mean > 0, mean, np.inf)
    return (
        weights if run.parameters.weights == "noise" else np.where(weights > 0, float(scans), 0.0)
    )


def accumulate(pointing: Pointing, spectra: Spectra, weights: Floats, budget: Budget) -> None:
    shape, is_new = spectra.result["spectrum"].shape, not pointing.sums
    for name in _SUMS if is_new else ():
        pointing.sums[name] = OutputCube(shape[0], len(weights), np.float64, budget, lasts=True)
    for channels in channel_slabs(shape):
        spectrum, variance = (spectra.take(name, channels) for name in ("spectrum", "variance"))
        used = np.where(np.isfinite(spectrum), weights, 0)
        terms = used, used * np.nan_to_num(spectrum), used**2 * np.nan_to_num(variance)
        for cube, term in zip(pointing.sums.values(), terms, strict=True):
            cube.put_rows(channels, term + (0 if is_new else take_channels(cube.values, channels)))


def means_of(pointings: list[Pointing], parameters: Parameters) -> Arrays:
    """With an axis of pointings, if there are several."""
    channels, pixels = pointings[0].sums["weight"].values.shape
    budget, count = Budget(parameters.memory_limit), len(pointings)
    cubes = {"spectrum": OutputCube(channels, count * pixels, np.float32, budget)}
    if parameters.variance != "false":
        cubes["variance"] = OutputCube(channels, count * pixels, np.float64, budget)
    for some in channel_slabs((channels, count * pixels)):
        weight, spectrum, variance = (
            np.hstack([take_channels(one.sums[name].values, some) for one in pointings])
            for name in _SUMS
        )
        weight = np.where(weight > 0, weight, np.nan)
        cubes["spectrum"].put_rows(some, spectrum / weight)
        if "variance" in cubes:
            cubes["variance"].put_rows(some, variance / weight**2)
    shape = channels, *(count,) * (count > 1), *pointings[0].quality.shape
    return {name: cube.values.reshape(shape) for name, cube in cubes.items()}
