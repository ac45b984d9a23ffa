"""The JSON record in which our own files keep what their format has no place for."""

import json
from typing import Annotated, Any, Self

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.provenance import HistoryRecord, Provenance

FORMAT_VERSION = 1
"""Raise this only for a change that an earlier release would misread. New fields are not one."""


class ArrayEntry(BaseModel, frozen=True, defer_build=True):
    """What an array was in memory, and where it is if not in a standard place."""

    dtype: Annotated[str, Field(pattern=r"^(b1|[iu][1248]|f[248]|c8|c16|[SU]\d{1,5})$")]
    shape: Annotated[tuple[NonNegativeInt, ...], Field(max_length=32)]
    component: str | None = None

    @staticmethod
    def can_describe(values: NDArray[Any]) -> bool:
        return values.dtype.kind in "biufcSU" and values.dtype.char not in "gG"

    @classmethod
    def describing(cls, values: NDArray[Any], component: str | None = None) -> Self:
        return cls(dtype=values.dtype.str[1:], shape=values.shape, component=component)


class Manifest(BaseModel):
    """Everything about a dataset but its arrays and extensions."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    format_version: int = FORMAT_VERSION
    title: str = ""
    label: str = ""
    units: dict[str, str] = {}
    origin: tuple[int, ...] | None = None
    history: tuple[HistoryRecord, ...] = ()
    provenance: Provenance | None = None

    @classmethod
    def describing(cls, dataset: Dataset, **fields: Any) -> Self:
        """The manifest of a dataset, with any `fields` that one format adds or overrides."""
        shared = {name: getattr(dataset, name) for name in _DATASET_FIELDS}
        return cls(**(shared | fields))

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            fields = json.loads(text)
            version = fields["format_version"]
            if version > FORMAT_VERSION:
                raise BadDataError(
                    f"it has format version {version}, and this release of drengine reads up to "
                    f"version {FORMAT_VERSION}: use a newer release"
                )
            return cls.model_validate(fields)
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise BadDataError("its drengine manifest is damaged") from error

    def to_json(self) -> str:
        """Pure ASCII, whatever the text in it."""
        return json.dumps(self.model_dump(), default=lambda date: date.isoformat())

    def dataset_fields(self) -> dict[str, Any]:
        """Arguments for `Dataset`."""
        return {name: getattr(self, name) for name in _DATASET_FIELDS}


_DATASET_FIELDS = ("title", "label", "units", "origin", "history", "provenance")
