"""The figure of `drengine plot`, for a dataset in memory."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from drengine import api, formats, recipes
from drengine.look.figure import draw, picture_of
from drengine.look.map_figure import draw_maps, map_names
from drengine.look.subject import Subject
from drengine.model import spectra
from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError
from drengine.model.trace import Tracer


def plot(
    dataset: Dataset, pixels: Sequence[spectra.Pixel], ghz: bool, span: Sequence[float] | None
) -> Figure:
    if span is not None and not (len(span) == 2 and span[0] < span[1]):
        raise BadParameterError(f"the span must be (low, high) with low < high, not {span}")
    title = dataset.title or Path(dataset.source).name
    if map_names(dataset):
        return _showing_itself(draw_maps(dataset, title))
    is_reduced = "spectrum" in dataset
    result = spectra.checked_spectra(dataset) if is_reduced else api.reduce(dataset)

    def open_tracer() -> Tracer:
        if is_reduced:
            raise BadParameterError("plot the input to see them")
        return recipes.tracer(dataset, result, formats.FileReader())

    subject = Subject(result, open_tracer)
    places = (spectra.place_of(result, pixel) for pixel in pixels)
    chosen = [int(np.ravel_multi_index(one, subject.shape)) if one else 0 for one in places]
    edges = () if span is None else span
    figure = draw(subject, chosen or subject.first_pixels, title, ghz, edges, not is_reduced)
    return _showing_itself(figure)


def _showing_itself(figure: Figure) -> Figure:
    """A notebook draws a bare figure only once pyplot has been used."""
    figure._repr_png_ = partial(picture_of, figure, "png", dpi=90)  # type: ignore[attr-defined]
    return figure
