"""The calibration files of one reduction, each read only when needed, and their numbers."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from drengine.model.arrays import Floats, OnDisk
from drengine.model.dataset import VIEWS, Dataset
from drengine.model.errors import BadDataError
from drengine.model.focal_plane import SUBARRAYS
from drengine.model.header import Header
from drengine.model.parameters.checked import SUBARRAY
from drengine.model.units import in_standard_units
from drengine.runtime.matrices import matrix_shape


class Reader(Protocol):
    def read(self, name: str, memory_limit: int | None = None) -> Dataset: ...

    def identify(self, name: str) -> tuple[str, *tuple[Hashable, ...]]:
        """The file's path, then what changes whenever its content does."""


class CalibrationFiles(Mapping[str, Dataset]):
    """By the parameter that named them. What is derived from one can be kept by its `identity`."""

    def __init__(
        self,
        names: Mapping[str, str] | None = None,
        reader: Reader | None = None,
        memory_limit: int | None = None,
    ) -> None:
        self._names, self._reader, self._memory_limit = dict(names or {}), reader, memory_limit
        self._read: dict[str, Dataset] = {}
        self.identity = {
            key: reader.identify(name)
            for key, name in self._names.items()
            if reader and SUBARRAY not in name
        }

    def for_input(self, part: Dataset) -> "CalibrationFiles":
        """With the input's subarray put into the names that ask for it."""
        if not (keys := [key for key, name in self._names.items() if SUBARRAY in name]):
            return self
        if (subarray := subarray_of(part)) not in SUBARRAYS:
            raise BadDataError(
                f"{keys[0]} names a file by {SUBARRAY}, but the SUBARRAY of {part.name} is "
                f"{subarray!r:.40}, and not one of SCUBA-2's"
            )
        names = {key: name.replace(SUBARRAY, subarray) for key, name in self._names.items()}
        return CalibrationFiles(names, self._reader, self._memory_limit)

    @classmethod
    def holding(cls, datasets: Mapping[str, Dataset]) -> "CalibrationFiles":
        files = cls()
        files._read = dict(datasets)
        files.identity = {key: (dataset.source, dataset) for key, dataset in datasets.items()}
        return files

    @property
    def sources(self) -> list[str]:
        return [identity[0] for identity in self.identity.values()]

    def whole_bytes(self, key: str) -> int:
        """Of the arrays that are used whole, as all are but the views."""
        return sum(one.nbytes for name, one in self.opened(key).arrays.items() if name not in VIEWS)

    def view_samples(self, key: str) -> int:
        """Of one pixel, in all the blackbody views."""
        arrays = self.opened(key).arrays
        return sum(matrix_shape(arrays[name].shape)[0] for name in VIEWS if name in arrays)

    def __getitem__(self, key: str) -> Dataset:
        file = self.opened(key)
        if loaded := {
            name: np.asarray(values)
            for name, values in file.arrays.items()
            if isinstance(values, OnDisk) and name not in VIEWS
        }:
            self._read[key] = replace(file, arrays={**file.arrays, **loaded})
        return self._read[key]

    def opened(self, key: str) -> Dataset:
        """With its large arrays still in scratch files."""
        if key not in self._read and self._reader:
            file = self._reader.read(self._names[key], self._memory_limit)
            # A curve's first column is read as `position`, whatever it is.
            self._read[key] = in_standard_units(file, file.units.get("position"))
        return self._read[key]

    def __contains__(self, key: object) -> bool:
        return key in self.identity

    def __iter__(self) -> Iterator[str]:
        return iter(self.identity)

    def __len__(self) -> int:
        return len(self.identity)


def subarray_of(dataset: Dataset) -> str:
    return Header(dataset.header).text("SUBARRAY").lower()


def numbers(file: Dataset, name: str) -> Floats:
    if file[name].dtype.kind not in "iuf" or not np.isfinite(file[name]).any():
        raise BadDataError(f"'{name}' in the calibration {file.name} holds no finite numbers")
    return np.where(np.isfinite(file[name]), file[name], np.nan).astype(np.float64)


def pixel_map(file: Dataset, name: str, shape: tuple[int, ...]) -> Floats:
    """One value for each pixel, flattened."""
    values = numbers(file, name)
    if values.squeeze().shape != np.empty(shape).squeeze().shape:
        raise BadDataError(
            f"'{name}' in the calibration {file.name} has shape {values.shape}, "
            f"but the pixels {shape}"
        )
    return values.ravel()


def off_axis_map(file: Dataset, name: str, shape: tuple[int, ...]) -> Floats:
    factors = pixel_map(file, name, shape)
    if np.nanmax(np.abs(factors - 1)) > 0.5:
        raise BadDataError("off_axis must hold the cosine of each pixel's angle, which is near 1")
    return factors
