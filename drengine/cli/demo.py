"""`drengine demo`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drengine.model.errors import StorageError

if TYPE_CHECKING:
    from drengine.model.dataset import Dataset
    from drengine.simulate import Simulation


def demo(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")] = Path("demo-output"),
) -> None:
    """Try it all on a simulated observation.

    Starts a daemon, reduces the observation over SOAP and over ZeroMQ, and plots the result.
    """
    import numpy as np

    from drengine import formats
    from drengine.cli.spawn import spawn_daemon
    from drengine.client import Client
    from drengine.simulate import simulate_observation

    folder = folder.absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"cannot make the folder {folder}: {error.strerror}") from None
    simulation = simulate_observation()
    source = formats.write(simulation.dataset, folder / "observation.sdf")
    typer.echo(f"Simulated an FTS-2 observation, 40 x 32 pixels and 6 scans: {source}")
    typer.echo("Starting the daemon. The first start compiles kernels, which takes about a minute.")
    with spawn_daemon(folder) as daemon:
        for name, address in ("SOAP", daemon.soap_address), ("ZeroMQ", daemon.zmq_address):
            with Client(address) as client:
                client.ping()
                started = time.perf_counter()
                out = client.reduce(source, f"spectrum_{name.lower()}")
                elapsed_ms = 1000 * (time.perf_counter() - started)
            result = formats.read(out)
            worst = np.nanmax(simulation.error(result))
            typer.echo(f"{name}: {out} in {elapsed_ms:.0f} ms")
            typer.echo(f"  RMS error of the worst pixel against the truth: {worst:.1e} of peak")
    typer.echo("Stopped the daemon.")
    _plot(simulation, result, folder / "demo.png")
    typer.echo(f"Plot: {folder / 'demo.png'}")


def _plot(simulation: "Simulation", result: "Dataset", path: Path) -> None:
    import numpy as np
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    errors, wavenumber = simulation.error(result), result["wavenumber"]
    y, x = np.unravel_index(np.nanargmax(errors), errors.shape)
    shown = np.abs(wavenumber - np.mean(simulation.band)) < 1.1
    truth, found = simulation.truth(wavenumber)[shown, y, x], result["spectrum"][shown, y, x]
    per_cent, sigma = 100 / truth.max(), np.sqrt(result["variance"][shown, y, x])

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    panels = figure.subplot_mosaic("iim;ssm;eem", height_ratios=(3, 3, 2))
    panels["i"].plot(simulation.dataset["signal"][:, y, x], lw=0.6)
    panels["i"].set(title=f"The worst pixel, y={y} x={x}", xlabel="Frame", ylabel="Signal (pW)")
    panels["s"].plot(wavenumber[shown], truth, color="0.75", lw=4, label="truth")
    panels["s"].plot(wavenumber[shown], found, ".-", lw=1, label="drengine")
    panels["s"].set(ylabel="Spectrum (pW)")
    panels["s"].legend(frameon=False)
    panels["e"].errorbar(wavenumber[shown], per_cent * (found - truth), per_cent * sigma, fmt=".")
    panels["e"].axhline(0, color="0.75", zorder=0)
    panels["e"].set(xlabel="Wavenumber (cm$^{-1}$)", ylabel="Error (% of peak)")
    colours = colormaps["viridis"].with_extremes(bad="0.9")
    image = panels["m"].imshow(100 * errors, colours, origin="lower", vmin=0)
    panels["m"].set(title="RMS error of each pixel (grey: dead)", xlabel="x", ylabel="y")
    figure.colorbar(image, ax=panels["m"], location="bottom", label="% of peak")
    figure.savefig(path, dpi=110)
