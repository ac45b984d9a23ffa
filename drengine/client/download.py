"""Copies an output from the daemon, piece by piece."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from drengine.client.credentials import AnyPath
from drengine.formats import compression, disk, output_path
from drengine.formats.catalogue import BY_EXTENSION
from drengine.model.errors import BadDataError, BadParameterError


def download(
    fetch: Callable[[Mapping[str, object]], dict[str, Any]],
    source: AnyPath,
    destination: AnyPath,
    overwrite: bool,
    on_progress: Callable[[float], object] | None,
) -> Path:
    """`fetch` gives the result of a DOWNLOAD with those arguments."""
    is_job = isinstance(source, str) and not {".", "/"} & set(source)
    piece = fetch({"job" if is_job else "out": source})
    job, total_bytes = piece["job"], piece["bytes"]
    target = _target(Path(piece["out"]), destination)
    if not overwrite and os.path.lexists(target):
        raise BadParameterError(f"{target} exists; save under another name, or allow overwriting")
    with disk.replacing(target) as file:
        while True:
            file.write(piece["data"])
            if on_progress:
                on_progress(file.tell() / max(total_bytes, 1))
            if file.tell() == total_bytes:
                return target
            if not piece["data"] or file.tell() > total_bytes:
                raise BadDataError(f"the daemon sent {file.tell()} bytes, not {total_bytes}")
            # By job, since a later one may write to the same path between two pieces.
            piece = fetch({"job": job, "offset": file.tell()})


def _target(output: Path, destination: AnyPath) -> Path:
    if os.path.isdir(destination):  # noqa: PTH112 - Path.is_dir raises for a name that is too long
        return Path(destination, output.name).absolute()
    target = output_path(destination)
    if _encoding(target) != _encoding(output):
        raise BadParameterError(
            f"{output.name} cannot be saved as {target.name}, which names another format; "
            "keep the extension, and use `drengine convert` afterwards"
        )
    return target.absolute()


def _encoding(path: Path) -> tuple[object, bool]:
    plain = compression.plain_name(path)
    return BY_EXTENSION.get(plain.suffix.lower()), plain != path
