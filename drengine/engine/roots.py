"""Keeps every read and write inside the folders that the operator named."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from drengine import formats
from drengine.model.errors import (
    BadDataError,
    BadParameterError,
    ForbiddenError,
    NotFoundError,
    StorageError,
)

_MAX_NAME_BYTES = 255
_MAX_PATH_BYTES = 4095
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


class DataRoots:
    """Turns the paths that clients send into checked, absolute ones. Every method may block."""

    def __init__(self, folders: Sequence[Path]) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise NotFoundError(f"the data root {folder} is not a folder")
        self.folders = tuple(folder.resolve() for folder in folders)

    def input(self, given: str) -> Path:
        """The existing file that `given` names."""
        path = self._confined(given, formats.input_path)
        if not path.exists():
            raise NotFoundError(f"{path} does not exist")
        if not path.is_file():  # Opening a pipe would hold up every later job for ever.
            raise BadDataError(f"{path} is not a regular file")
        return path

    def inputs(self, given: str) -> list[Path]:
        """The file that `given` names, or else the files that it lists with commas between."""
        try:
            return [self.input(given)]
        except (NotFoundError, BadParameterError):
            if "," not in given:
                raise
        return [self.input(part.strip()) for part in given.split(",")]

    def output(self, given: str, sources: Sequence[Path]) -> Path:
        """The file that `given` names, if the spectra of `sources` may be written there."""
        path = self._confined(given, formats.output_path)
        if not path.parent.is_dir():
            raise NotFoundError(f"the output's folder {path.parent} does not exist")
        if path.exists() and any(map(path.samefile, sources)):
            raise BadParameterError(f"the output {path} would overwrite the input")
        if path.exists() and not path.is_file():
            raise StorageError(f"the output {path} exists and is not a regular file")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise StorageError(f"the output's folder {path.parent} is not writable")
        return path

    def _confined(self, given: str, add_extension: Callable[[str], Path]) -> Path:
        if _UNPRINTABLE.search(given):
            raise BadParameterError(f"the path {given[:200]!r} contains an unprintable character")
        path = add_extension(os.path.join(self.folders[0], given))  # noqa: PTH118 - keeps a last /
        _check_length(path)
        # The last name stays as given, since its extension says which format is meant.
        path = Path(os.path.realpath(path.parent)) / path.name
        if not (self._holds(path.parent) and self._holds(path)):
            roots = ", ".join(map(str, self.folders))
            raise ForbiddenError(f"{given} is outside the data roots ({roots})")
        return path

    def _holds(self, path: Path) -> bool:
        real = os.path.realpath(path)
        # At a loop of links realpath gives up, leaving any later links unfollowed.
        settled = os.path.realpath(real) == real
        return settled and any(Path(real).is_relative_to(root) for root in self.folders)


def _check_length(path: Path) -> None:
    longest_name_bytes = max(len(os.fsencode(name)) for name in path.parts)
    if longest_name_bytes > _MAX_NAME_BYTES or len(os.fsencode(path)) > _MAX_PATH_BYTES:
        raise BadParameterError(f"the path {str(path)[:80]}... is too long for a file name")
