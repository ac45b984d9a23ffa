"""Maps with no curves beside them: a ZPD map, the maps of a line fit, or a sky cube's mean."""

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from drengine.look.map_panels import label_sky
from drengine.look.style import STYLE
from drengine.look.subject import Subject
from drengine.model.dataset import Dataset

_KINDS = ("measured_zpd", "zpd", "zpd_forward", "zpd_backward"), ("area", "centre", "width")
_MOST_ROWS = 8


def map_names(dataset: Dataset) -> list[str]:
    names = next((kind for kind in _KINDS if kind[0] in dataset and "spectrum" not in dataset), ())
    return [name for name in names if name in dataset and dataset[name].ndim > 1]


def draw_sky(axes: Axes, cube: Dataset) -> tuple[AxesImage, int, int]:
    """A sky cube's mean over the band, with a cross on the target. Also that pixel's y and x."""
    x, y = np.rint(cube["sky_grid"][2:4]).astype(int)
    colours = colormaps["inferno"].with_extremes(bad="0.85")
    image = axes.imshow(cube["spectrum"].mean(axis=0), colours, origin="lower")
    axes.plot(x, y, "c+")
    label_sky(axes, Subject(cube, lambda: NotImplemented))
    return image, y, x


def draw_maps(dataset: Dataset, title: str) -> Figure:
    """A row for each subarray or line."""
    stacks = {
        name: dataset[name].reshape(-1, *dataset[name].shape[-2:]) for name in map_names(dataset)
    }
    labels = dataset.arrays.get("subarray", dataset.arrays.get("guess", np.array([""]))).ravel()
    rows = min(_MOST_ROWS, *map(len, stacks.values()))
    with rc_context(STYLE):
        figure = Figure(figsize=(3.4 * len(stacks), 3.3 * rows + 0.3), layout="constrained")
        figure.suptitle(title)
        for row, panels in enumerate(figure.subplots(rows, len(stacks), squeeze=False)):
            for axes, (name, stack) in zip(panels, stacks.items(), strict=True):
                colours = colormaps["viridis"].with_extremes(bad="0.93")
                image = axes.imshow(stack[row], colours, origin="lower")
                axes.set(
                    title=f"{labels[row % len(labels)]} {name}".strip(), xlabel="x", ylabel="y"
                )
                figure.colorbar(image, ax=axes, label=dataset.units.get(name, ""), shrink=0.8)
        figure.draw_without_rendering()
    return figure
