"""`drengine demo`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drengine.model.errors import StorageError

if TYPE_CHECKING:
    from drengine.model.dataset import Dataset
    from drengine.simulate.raw import RawObservation


def demo(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")] = Path("demo-output"),
) -> None:
    """Try it all on the raw files of a simulated observation.

    Starts a daemon, reduces the observation over SOAP and over ZeroMQ, and plots the result.
    """
    import numpy as np

    from drengine import formats
    from drengine.cli.simulate import write_raw_files
    from drengine.cli.spawn import spawn_daemon
    from drengine.client import Client
    from drengine.simulate import simulate_raw_observation

    folder = folder.absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"cannot make the folder {folder}: {error.strerror}") from None
    simulation = simulate_raw_observation()
    sources = write_raw_files(simulation.files, folder / "observation.sdf")
    typer.echo("Simulated an FTS-2 observation in raw counts: a dark, two fast flats and 6 scans.")
    typer.echo(f"Its {len(sources)} files start with {sources[0]}")
    typer.echo("Starting the daemon. The first start compiles kernels, which takes about a minute.")
    with spawn_daemon(folder) as daemon:
        for name, address in ("SOAP", daemon.soap_address), ("ZeroMQ", daemon.zmq_address):
            with Client(address) as client:
                client.ping()
                started = time.perf_counter()
                out = client.reduce(sources, f"spectrum_{name.lower()}")
                elapsed_ms = 1000 * (time.perf_counter() - started)
            result = formats.read(out)
            worst = np.nanmax(simulation.error(result))
            typer.echo(f"{name}: {out} in {elapsed_ms:.0f} ms")
            typer.echo(f"  RMS error of the worst pixel against the truth: {worst:.1e} of peak")
    typer.echo("Stopped the daemon.")
    _plot(simulation, result, folder / "demo.png")
    typer.echo(f"Plot: {folder / 'demo.png'}")


def _plot(simulation: "RawObservation", result: "Dataset", path: Path) -> None:
    import numpy as np
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    wavenumber = result["wavenumber"]
    in_band = result["spectrum"][np.abs(wavenumber - np.mean(simulation.band)) < 0.4].mean(axis=0)
    in_band *= 1000
    y, x = np.unravel_index(np.nanargmax(in_band), in_band.shape)
    shown = np.abs(wavenumber - np.mean(simulation.band)) < 1.1
    truth, found = simulation.truth(wavenumber)[shown, y, x], result["spectrum"][shown, y, x]
    per_cent, sigma = 100 / truth.max(), np.sqrt(result["variance"][shown, y, x])

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    panels = figure.subplot_mosaic("iim;ssm;eem", height_ratios=(3, 3, 2))
    panels["i"].plot(np.concatenate([file["signal"][:, y, x] for file in simulation.files]), lw=0.6)
    panels["i"].set(
        title=f"The brightest pixel, y={y} x={x}: dark, fast flat, six scans, fast flat",
        xlabel="Frame",
        ylabel="Counts",
    )
    panels["s"].plot(wavenumber[shown], truth, color="0.75", lw=4, label="truth")
    panels["s"].plot(wavenumber[shown], found, ".-", lw=1, label="drengine")
    panels["s"].set(ylabel="Spectrum (pW)")
    panels["s"].legend(frameon=False)
    panels["e"].errorbar(wavenumber[shown], per_cent * (found - truth), per_cent * sigma, fmt=".")
    panels["e"].axhline(0, color="0.75", zorder=0)
    panels["e"].set(xlabel="Wavenumber (cm$^{-1}$)", ylabel="Error (% of peak)")
    colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
    image = panels["m"].imshow(
        in_band, colours, origin="lower", vmin=-in_band[y, x], vmax=in_band[y, x]
    )
    panels["m"].set(title="Mean in the band (grey: dead)", xlabel="x", ylabel="y")
    figure.colorbar(
        image, ax=panels["m"], location="bottom", label="fW; negative in the reference port"
    )
    figure.savefig(path, dpi=110)
