"""`drengine simulate`."""

from enum import StrEnum
from typing import Annotated, Any

import typer


class Scene(StrEnum):
    SED_850 = "sed_850"
    SED_450 = "sed_450"
    LINE_850 = "line_850"
    LINE_450 = "line_450"
    CONTINUUM = "continuum"
    TWO_BANDS = "two_bands"
    LINES = "lines"
    FRINGES = "fringes"


_TRAVEL_MM = {"sed": 38.0, "line": 444.0}
_SCENE_HELP = (
    "The first four are FTS-2 observations, with 38 mm (sed) or 444 mm (line) of travel. The "
    "others are one plain scan, as the Java engine took."
)


def simulate(
    out: Annotated[str, typer.Argument(metavar="OUT", help="The file to write.")],
    scene: Annotated[Scene, typer.Option(help=_SCENE_HELP)] = Scene.SED_850,
    rows: Annotated[int, typer.Option(min=1, help="Pixels in y.")] = 40,
    columns: Annotated[int, typer.Option(min=1, help="Pixels in x.")] = 32,
    scans: Annotated[int, typer.Option(min=1, help="Scans in an observation.")] = 6,
    samples: Annotated[int, typer.Option(min=500, help="Samples in a plain scan.")] = 5480,
    noise: Annotated[float, typer.Option(min=0, help="As a fraction of the burst.")] = 1e-3,
    glitches: Annotated[int, typer.Option(min=0, help="Glitches in each pixel.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same file.")] = 0,
) -> None:
    """Make interferograms whose true spectrum is known."""
    from drengine import formats
    from drengine.simulate import Simulation, simulate_observation, simulate_scan

    name: Any = scene.value
    mode, _, filter_name = name.partition("_")
    shared: dict[str, Any] = {"noise": noise, "glitches": glitches, "seed": seed}
    simulation: Simulation = (
        simulate_observation(
            filter_name, (rows, columns), scans, travel_mm=_TRAVEL_MM[mode], **shared
        )
        if mode in _TRAVEL_MM
        else simulate_scan(name, (rows, columns), samples, **shared)
    )
    typer.echo(formats.write(simulation.dataset, out))
