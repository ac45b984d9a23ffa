"""`drengine simulate`."""

import inspect
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drengine.cli.outputs import Overwrite, guarded
from drengine.model.errors import BadParameterError

if TYPE_CHECKING:
    from drengine.model.dataset import Dataset


class Scene(StrEnum):
    SED_850 = "sed_850"
    SED_450 = "sed_450"
    LINE_850 = "line_850"
    LINE_450 = "line_450"
    RAW_850 = "raw_850"
    RAW_450 = "raw_450"
    SKY_850 = "sky_850"
    SKY_450 = "sky_450"
    NIGHT_850 = "night_850"
    NIGHT_450 = "night_450"
    CONTINUUM = "continuum"
    TWO_BANDS = "two_bands"
    LINES = "lines"
    FRINGES = "fringes"
    LASER_MONOCHROMATIC = "laser_monochromatic"
    LASER_BROADBAND = "laser_broadband"
    LASER_MARS = "laser_mars"
    GIFTS_LONG_WAVE = "gifts_long_wave"
    GIFTS_SHORT_WAVE = "gifts_short_wave"
    SPIRE_HIGH = "spire_high"
    SPIRE_LOW = "spire_low"
    SPIRE_MAP = "spire_map"


_TRAVEL_MM = {"sed": 38.0, "line": 444.0}
_FAULTS: dict[str, Any] = {"noise": 1e-3, "glitches": 3}
_OPTION_NAMES = {"wavelengths_nm": "laser_nm"}


def simulate(
    out: Annotated[
        str,
        typer.Argument(metavar="OUT", help="The file to write, or for sky_ and night_ the folder."),
    ],
    scene: Annotated[
        Scene, typer.Option(metavar="NAME", help="One of those above.")
    ] = Scene.SED_850,
    rows: Annotated[
        int | None, typer.Option(min=1, help="Pixels in y. For spire_: SLW's detectors.")
    ] = None,
    columns: Annotated[
        int | None, typer.Option(min=1, help="Pixels in x. For spire_: SSW's detectors.")
    ] = None,
    scans: Annotated[int | None, typer.Option(min=1, help="Scans in an observation.")] = None,
    samples: Annotated[int | None, typer.Option(min=500, help="Samples in a plain scan.")] = None,
    noise: Annotated[
        float | None,
        typer.Option(min=0, help="Its standard deviation, as a fraction of the burst."),
    ] = None,
    glitches: Annotated[int | None, typer.Option(min=0, help="Glitches in each pixel.")] = None,
    laser_nm: Annotated[
        list[float] | None,
        typer.Option(
            min=100, help="For laser_: a laser's wavelength. Repeatable. Default: 635, twice."
        ),
    ] = None,
    vibration: Annotated[
        float | None,
        typer.Option(
            min=0, max=10, help="For laser_: the fraction by which the speed swings. Default: 0.2."
        ),
    ] = None,
    vibration_hz: Annotated[
        float | None,
        typer.Option(min=1, help="For laser_: the frequency of that swing. Default: 400."),
    ] = None,
    snr_db: Annotated[
        float | None,
        typer.Option(min=0, help="For laser_: the lasers' signal-to-noise ratio. Default: 40."),
    ] = None,
    gap_s: Annotated[
        float,
        typer.Option("--gap", min=0, help="For night_: seconds between one file and the next."),
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same file.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Make interferograms whose true spectrum is known.

    Each scene has its own defaults, and takes only the options that suit it.

    \b
    sed_850, sed_450
        An FTS-2 observation at that wavelength, with 38 mm of travel.
    line_850, line_450
        The same with 444 mm, which resolves lines.
    raw_850, raw_450
        Raw counts with a dark and fast flats, as OUT_0001.sdf and on.
    sky_850, sky_450
        Both subarrays' raw files of a calibrator and a field, in the folder OUT.
    night_850, night_450
        Also a ZPD observation and another field, in the telescope's folders.
    continuum, two_bands, lines, fringes
        One plain scan, as the Java engine took.
    laser_monochromatic, laser_broadband, laser_mars
        10 s at 20 kHz, with reference lasers in place of positions.
    gifts_long_wave, gifts_short_wave
        A GIFTS scene, and OUT_calibration.npz.
    spire_high, spire_low, spire_map
        SPIRE's timelines, and OUT_calibration.npz.
    """
    from drengine import formats
    from drengine.cli.night import write_as_the_telescope, write_night
    from drengine.formats.guard import Content, content_of

    make = _simulator(scene)
    accepted = inspect.signature(make).parameters
    options: dict[str, Any] = {
        "scans": scans,
        "samples": samples,
        "noise": noise,
        "glitches": glitches,
        "wavelengths_nm": laser_nm and tuple(laser_nm),
        "vibration": vibration,
        "vibration_hz": vibration_hz,
        "snr_db": snr_db,
        "seed": seed,
    }
    if rows or columns:
        usual_rows, usual_columns = accepted["shape"].default or (1, 1)
        options["shape"] = (rows or usual_rows, columns or usual_columns)
    given = {name: value for name, value in options.items() if value is not None}
    if foreign := given.keys() - accepted.keys():
        option = _OPTION_NAMES.get(min(foreign), min(foreign)).replace("_", "-")
        raise BadParameterError(f"--{option} does not apply to the scene {scene}")
    simulation = make(**given)
    if isinstance(simulation, tuple):
        is_night = scene.startswith("night")
        paths = (
            write_as_the_telescope(simulation, Path(out), gap_s, overwrite)
            if is_night
            else write_night(simulation, Path(out), overwrite)
        )
        typer.echo("\n".join(str(path) for group in paths for path in group))
        return
    if files := getattr(simulation, "files", None):
        typer.echo(
            "\n".join(map(str, _write_raw_files(files, formats.output_path(out), overwrite)))
        )
        return
    output = guarded(out, overwrite, "SIMULATION")
    is_repeated = content_of(output.path) is Content.SIMULATION
    typer.echo(written := output.write(simulation.dataset))
    if calibration := getattr(simulation, "calibration", None):
        name = written.name.partition(".")[0]
        beside = written.with_name(f"{name}_calibration.npz")
        typer.echo(guarded(beside, overwrite or is_repeated, "SIMULATION").write(calibration))


def _write_raw_files(files: Sequence["Dataset"], out: Path, overwrite: bool) -> list[Path]:
    if out.suffix.lower() != ".sdf":
        raise BadParameterError(f"raw files are NDFs, so {out} must end in .sdf")
    names = (out.with_stem(f"{out.stem}_{number:04}") for number in range(1, len(files) + 1))
    return [
        guarded(name, overwrite, "SIMULATION").write(file)
        for file, name in zip(files, names, strict=True)
    ]


def _simulator(scene: Scene) -> Callable[..., Any]:
    from drengine import simulate as simulators
    from drengine.simulate.sky import simulate_night

    name: Any = scene.value
    family, _, variant = name.partition("_")
    chosen: dict[str, Any] = {
        "gifts": partial(simulators.simulate_gifts, variant),
        "spire": partial(simulators.simulate_spire, variant),
        "raw": partial(simulators.simulate_raw_observation, variant),
        "sky": partial(simulate_night, variant),
        "night": partial(simulate_night, variant, is_whole=True),
        "laser": partial(simulators.simulate_laser_scan, variant),
        **{
            mode: partial(simulators.simulate_observation, variant, travel_mm=travel_mm, **_FAULTS)
            for mode, travel_mm in _TRAVEL_MM.items()
        },
    }
    return chosen.get(family) or partial(simulators.simulate_scan, name, **_FAULTS)
