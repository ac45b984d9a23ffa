"""`make pictures`: runs the tutorials, and copies their plots into the manual."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import drengine
from drengine.look.map_figure import draw_sky
from drengine.model.units import GHZ_PER_WAVENUMBER
from tools import tutorials


def draw_overview(night: Path) -> Figure:
    """The README's picture, from the astronomer's files."""
    raw, cube = (drengine.read(night / one) for one in ("s8d20140101_00002_0003.sdf", "cube.fits"))
    figure = Figure(figsize=(13, 3.7), layout="constrained")
    counts, sky, spectrum = figure.subplots(1, 3, width_ratios=(1.2, 1, 1.2))
    counts.plot(raw["signal"][:, 20, 14] / 1e6, linewidth=0.5)
    counts.set(title="Raw files: one of 2,560 bolometers", xlabel="Frame", ylabel="10⁶ counts")

    image, y, x = draw_sky(sky, cube)
    figure.colorbar(image, shrink=0.9)
    sky.set_title("The cube: its mean in Jy/beam")
    sky.tick_params(labelsize=8)

    ghz, sigma = GHZ_PER_WAVENUMBER * cube["wavenumber"], np.sqrt(cube["variance"][:, y, x])
    spectrum.errorbar(ghz, cube["spectrum"][:, y, x], sigma, fmt=".-")
    spectrum.set(title="Its spectrum at the cross", xlabel="Frequency (GHz)", ylabel="Jy/beam")
    return figure


if __name__ == "__main__":
    for page in sorted(tutorials.TUTORIALS.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            print(tutorials.run(page.stem, folder := Path(scratch)))
            for picture in tutorials.pictures(page.stem):
                for made in folder.rglob(picture.name):
                    shutil.copyfile(made, picture)
            if page.stem == "astronomer":
                overview = tutorials.PROJECT / "docs" / "raw-to-cube.png"
                draw_overview(folder / "night").savefig(overview, dpi=100)
