"""Keeps every read and write inside the folders that the operator named."""

import os
import re
from collections.abc import Callable, Sequence
from copy import copy
from pathlib import Path
from typing import Self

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
        self.start = self.folders[0]
        """Where relative paths start."""
        self._as_named = tuple(folder.absolute() for folder in folders)
        self._private: tuple[Path, ...] = ()

    def starting_at(self, folder: Path) -> Self:
        roots = copy(self)
        roots.start = folder
        return roots

    def without(self, private: Sequence[Path]) -> Self:
        """These roots, less the daemon's own files."""
        roots = copy(self)
        roots._private = tuple(path.resolve() for path in private)
        return roots

    def check_confined(self, inputs: Sequence[str], output: str | None) -> None:
        """Refuse now what could never be read or written. The inputs need not exist yet."""
        for given in inputs:
            if "," not in given:  # Only the files can tell whether it is a list.
                self._confined(given, self._input_name)
        if output is not None:
            self._confined(output, formats.output_path)

    def input(self, given: str) -> Path:
        """The existing file that `given` names."""
        path = self._confined(given, self._input_name)
        if not path.exists():
            raise NotFoundError(f"{path} does not exist")
        if not path.is_file():  # Opening a pipe would hold up every later job for ever.
            raise BadDataError(f"{path} is not a regular file")
        return path

    def inputs(self, names: Sequence[str]) -> list[Path]:
        return [path for given in names for path in self._named_or_listed(given)]

    def output(
        self,
        given: str,
        sources: Sequence[Path],
        named: Callable[[str], Path] = formats.output_path,
    ) -> Path:
        """The file that `given` names, if the spectra of `sources` may be written there."""
        path = self._confined(given, named)
        if not path.parent.is_dir():
            raise NotFoundError(f"the output's folder {path.parent} does not exist")
        if path.exists() and any(map(path.samefile, sources)):
            raise BadParameterError(f"the output {path} would overwrite the input")
        if path.exists() and not path.is_file():
            raise StorageError(f"the output {path} exists and is not a regular file")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise StorageError(f"the output's folder {path.parent} is not writable")
        return path

    def _named_or_listed(self, given: str) -> list[Path]:
        """The file that `given` names, or else the files that it lists with commas between."""
        try:
            return [self.input(given)]
        except (NotFoundError, BadParameterError):
            if "," not in given:
                raise
        return [self.input(part.strip()) for part in given.split(",")]

    def _confined(self, given: str, add_extension: Callable[[str], Path]) -> Path:
        if _UNPRINTABLE.search(given):
            raise BadParameterError(f"the path {given[:200]!r} contains an unprintable character")
        whole = os.path.join(self.start, given)  # noqa: PTH118 - keeps a last /
        _check_length(Path(whole))
        path = add_extension(whole)
        _check_length(path)
        # The last name stays as given, since its extension says which format is meant.
        path = Path(os.path.realpath(path.parent)) / path.name
        if self._strays(Path(whole)) or not (self._holds(path.parent) and self._holds(path)):
            roots = ", ".join(map(str, self.folders))
            raise ForbiddenError(f"{given} is outside the data roots ({roots})")
        if any(Path(os.path.realpath(path)).is_relative_to(own) for own in self._private):
            raise ForbiddenError(f"{given} is one of the daemon's own files")
        return path

    def _input_name(self, whole: str) -> Path:
        """Which name is meant depends on what exists, which may only be asked inside the roots."""
        if self._holds(Path(whole)) or self._is_there(f"{whole}.sdf"):
            return formats.input_path(whole)
        return Path(whole)

    def _is_there(self, path: str) -> bool:
        return self._holds(Path(path)) and os.path.exists(path)  # noqa: PTH110 - never raises

    def _strays(self, path: Path) -> bool:
        """Whether it comes back from outside by `..`, which would show what is a link there."""
        turns = (Path(*path.parts[:index]) for index, part in enumerate(path.parts) if part == "..")
        return not all(self._holds(turn) or self._is_above_a_root(turn) for turn in turns)

    def _is_above_a_root(self, path: Path) -> bool:
        """Also if the operator's own name for a root passes through it, as ORAC_DATA_CAL does."""
        folder, roots = os.path.normpath(path), (*self.folders, *self._as_named)
        return any(root.is_relative_to(folder) or root.is_relative_to(path) for root in roots)

    def _holds(self, path: Path) -> bool:
        real = os.path.realpath(path)
        # At a loop of links realpath gives up, leaving any later links unfollowed.
        settled = os.path.realpath(real) == real
        return settled and any(Path(real).is_relative_to(root) for root in self.folders)


def _check_length(path: Path) -> None:
    longest_name_bytes = max(len(os.fsencode(name)) for name in path.parts)
    if longest_name_bytes > _MAX_NAME_BYTES or len(os.fsencode(path)) > _MAX_PATH_BYTES:
        raise BadParameterError(f"the path {str(path)[:80]}... is too long for a file name")
