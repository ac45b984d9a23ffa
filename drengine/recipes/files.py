"""The calibration files of one reduction, each read only when it is needed."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Protocol

from drengine.model.dataset import Dataset


class Reader(Protocol):
    def read(self, name: str) -> Dataset: ...

    def identify(self, name: str) -> tuple[str, *tuple[Hashable, ...]]:
        """The file's path, then what changes whenever its content does."""


class CalibrationFiles(Mapping[str, Dataset]):
    """By the parameter that named them. What is derived from one can be kept by its `identity`."""

    def __init__(
        self, names: Mapping[str, str] | None = None, reader: Reader | None = None
    ) -> None:
        self._names, self._reader = dict(names or {}), reader
        self._read: dict[str, Dataset] = {}
        self.identity = {key: reader.identify(name) for key, name in self._names.items() if reader}

    @classmethod
    def holding(cls, datasets: Mapping[str, Dataset]) -> "CalibrationFiles":
        files = cls()
        files._read = dict(datasets)
        files.identity = {key: (dataset.source, dataset) for key, dataset in datasets.items()}
        return files

    @property
    def sources(self) -> list[str]:
        return [identity[0] for identity in self.identity.values()]

    def __getitem__(self, key: str) -> Dataset:
        if key not in self._read and self._reader:
            self._read[key] = self._reader.read(self._names[key])
        return self._read[key]

    def __contains__(self, key: object) -> bool:
        return key in self.identity

    def __iter__(self) -> Iterator[str]:
        return iter(self.identity)

    def __len__(self) -> int:
        return len(self.identity)
