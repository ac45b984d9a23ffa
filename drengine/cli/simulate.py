"""`drengine simulate`."""

from enum import StrEnum
from typing import Annotated

import typer


class Scene(StrEnum):
    CONTINUUM = "continuum"
    TWO_BANDS = "two_bands"
    LINES = "lines"
    FRINGES = "fringes"


def simulate(
    out: Annotated[str, typer.Argument(metavar="OUT", help="The file to write.")],
    scene: Annotated[Scene, typer.Option(help="What the spectrum looks like.")] = Scene.CONTINUUM,
    rows: Annotated[int, typer.Option(min=1, help="Pixels in y.")] = 40,
    columns: Annotated[int, typer.Option(min=1, help="Pixels in x.")] = 32,
    samples: Annotated[int, typer.Option(min=500, help="Samples in the scan.")] = 5480,
    noise: Annotated[float, typer.Option(min=0, help="As a fraction of the burst.")] = 1e-4,
    glitches: Annotated[int, typer.Option(min=0, help="Glitches in each pixel.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same file.")] = 0,
) -> None:
    """Make interferograms whose true spectrum is known."""
    from drengine import formats
    from drengine.simulate import simulate_scan

    simulation = simulate_scan(
        scene.value, (rows, columns), samples, noise=noise, glitches=glitches, seed=seed
    )
    typer.echo(formats.write(simulation.dataset, out))
