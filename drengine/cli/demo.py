"""`drengine demo`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from drengine.model.dataset import Dataset
    from drengine.simulate.sky import SkyObservation


def demo(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")] = Path("demo-output"),
) -> None:
    """Try it all on the raw files of a simulated night.

    Starts a daemon, makes a flux calibration over SOAP and a sky cube over ZeroMQ, and plots that.
    """
    from drengine import formats
    from drengine.cli.night import write_night
    from drengine.cli.outputs import save_picture
    from drengine.cli.spawn import spawn_daemon
    from drengine.client import Client
    from drengine.simulate.sky import simulate_night

    folder, night = folder.absolute(), simulate_night()
    calibrator, field, [table] = write_night(night, folder)
    typer.echo("Simulated a calibrator and a field, as raw counts from both subarrays of FTS-2.")
    typer.echo(f"The {len(calibrator) + len(field)} files start with {calibrator[0]}")
    typer.echo("Starting the daemon. The first start compiles kernels, which takes about a minute.")
    for_gain: dict[str, Any] = {"product": "flux_calibration", "calibrator_flux": str(table)}
    for_cube: dict[str, Any] = {"projection": "beam", "flux_calibration": str(folder / "gain.fits")}
    with spawn_daemon(folder) as daemon:
        for name, address, sources, out, parameters in (
            ("SOAP", daemon.soap_address, calibrator, "gain.fits", for_gain),
            ("ZeroMQ", daemon.zmq_address, field, "cube.fits", for_cube),
        ):
            with Client(address) as client:
                client.ping()
                started = time.perf_counter()
                written = client.reduce(sources, out, **parameters)
                typer.echo(f"{name}: {written} in {time.perf_counter() - started:.1f} s")
    typer.echo("Stopped the daemon.")
    figure, ratio = _draw(night[1], formats.read(written))
    save_picture(figure, folder / "demo.png")
    typer.echo(f"The brightest source has {ratio:.3f} of its true flux.")
    typer.echo(f"Plot: {folder / 'demo.png'}")


def _draw(field: "SkyObservation", cube: "Dataset") -> tuple["Figure", float]:
    """The sky, and the spectrum at the target beside the truth. Also the ratio of their means."""
    import numpy as np
    from matplotlib.figure import Figure

    from drengine.look.map_figure import draw_sky
    from drengine.model.units import GHZ_PER_WAVENUMBER

    figure = Figure(figsize=(12, 5.2), layout="constrained")
    panels = figure.subplot_mosaic("ms;ms;me")
    image, y, x = draw_sky(panels["m"], cube)
    found, sigma = cube["spectrum"][:, y, x], np.sqrt(cube["variance"][:, y, x])
    ghz, fine = GHZ_PER_WAVENUMBER * cube["wavenumber"], np.linspace(*field.band, 400)
    truth = field.jy_per_beam(cube["wavenumber"])

    panels["m"].set_title("The sky: mean over the band")
    figure.colorbar(image, ax=panels["m"], label="Jy/beam")
    panels["s"].plot(
        GHZ_PER_WAVENUMBER * fine, field.jy_per_beam(fine), "0.75", lw=3, label="truth"
    )
    panels["s"].errorbar(ghz, found, sigma, fmt=".", label="drengine")
    panels["s"].set(title="The spectrum at the cross", ylabel="Jy/beam")
    panels["s"].legend(frameon=False)
    panels["e"].sharex(panels["s"])
    panels["e"].errorbar(ghz, found - truth, sigma, fmt=".")
    panels["e"].axhline(0, color="0.75", zorder=0)
    panels["e"].set(xlabel="Frequency (GHz)", ylabel="Less the truth")
    return figure, float(found.mean() / truth.mean())
