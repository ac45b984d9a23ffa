"""Writes simulated observations: into one folder, or as the telescope lays them out."""

import time
from collections.abc import Sequence
from pathlib import Path

from drengine.cli.outputs import guarded
from drengine.formats.disk import make_folder, replacing
from drengine.model.errors import BadParameterError
from drengine.simulate.sky import SkyObservation


def write_night(
    night: Sequence[SkyObservation], folder: Path, overwrite: bool = False
) -> list[list[Path]]:
    """The files of each observation, and then a table of the calibrator's flux density."""
    _spare(
        [folder / name for one in night for name in one.names],
        [folder / "calibrator.csv"],
        overwrite,
    )
    make_folder(folder)
    paths = [
        [
            guarded(folder / name, overwrite, "SIMULATION").write(file)
            for file, name in zip(one.files, one.names, strict=True)
        ]
        for one in night
    ]
    return [
        *paths,
        [
            _write_text(
                folder / "calibrator.csv", max(night, key=lambda one: one.is_standard).flux_table()
            )
        ],
    ]


def write_as_the_telescope(
    night: Sequence[SkyObservation], top: Path, gap_s: float, overwrite: bool = False
) -> list[list[Path]]:
    """Raw files, with flag files that grow as they arrive. Returns ORAC-DR's two folders."""
    raw, date = top / "raw" / "scuba2", night[0].names[0][3:11]
    flags, reduced = make_folder(raw / "ok" / date), make_folder(top / "reduced" / date)
    _spare(
        [raw / _place(name) for one in night for name in one.names],
        [*flags.iterdir(), reduced / "fts_flux_calibrator.csv"],
        overwrite,
    )
    for observation in night:
        if observation.is_standard:
            _write_text(reduced / "fts_flux_calibrator.csv", observation.flux_table())
        flag_names = sorted({f"{name[:17]}.ok" for name in observation.names})
        meta = flags / f"{flag_names[0][:2]}_{flag_names[0][3:17]}.meta"
        _write_text(meta, "".join(f"{name}\n" for name in flag_names))
        listed = dict.fromkeys(flag_names, "")
        pairs = zip(observation.names, observation.files, strict=True)
        for name, file in sorted(pairs, key=lambda pair: (pair[0][18:], pair[0])):
            time.sleep(gap_s)
            place, flag = _place(name), f"{name[:17]}.ok"
            guarded(make_folder(raw / place.parent) / name, overwrite, "SIMULATION").write(file)
            listed[flag] += f"../../{place}\n"
            _write_text(flags / flag, listed[flag])
    return [[flags, reduced]]


def _place(name: str) -> Path:
    return Path(name[:3], name[3:11], name[12:17], name)


def _spare(raw_files: list[Path], texts: list[Path], overwrite: bool) -> None:
    """Before anything is written. Texts are known to be ours only by the simulation beside them."""
    outputs = [guarded(path, overwrite, "SIMULATION") for path in raw_files]
    if not overwrite and not any(one.path.exists() for one in outputs):
        for path in filter(Path.exists, texts):
            raise BadParameterError(
                f"{path} is no simulation's, so it is kept; name another folder"
            )


def _write_text(path: Path, text: str) -> Path:
    with replacing(path) as file:
        file.write(text.encode())
    return path
