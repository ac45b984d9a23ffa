"""The quick look's panels as one Matplotlib figure. A panel with nothing to show is left out."""

import io
from collections.abc import Sequence
from itertools import cycle
from textwrap import shorten, wrap

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from drengine.look.curve_panels import (
    Chosen,
    SpectralAxis,
    draw_interferograms,
    draw_phases,
    draw_spectra,
    spectral_axis,
)
from drengine.look.map_panels import draw_map
from drengine.look.style import PIXEL_COLOURS, STYLE
from drengine.look.subject import Subject
from drengine.model.errors import BadParameterError

_WIDTH_IN, _TITLE_IN, _LINE_IN, _TRACES_IN, _SPECTRUM_IN = 12, 0.4, 0.19, 2.7, 3.6
_MAPS_IN = {1: 3.6, 2: 4.0, 3: 3.2, 4: 2.6}
"""The height of a row of so many."""
_LINE_LETTERS = 170
_MOST_WARNINGS = 4
_WARNING_COLOUR = "#a34e00"


def draw(
    subject: Subject,
    pixels: Sequence[int],
    title: str,
    in_ghz: bool,
    span: Sequence[float] = (),
    with_traces: bool = True,
) -> Figure:
    """`span` is the range of the spectra to show, in the unit that they are shown in."""
    axis = spectral_axis(in_ghz)
    shown = _checked(subject, span, axis) if span else subject.range_of(pixels)
    chosen = list(zip(map(subject.pixel, pixels), cycle(PIXEL_COLOURS)))
    with_traces &= not subject.sky
    traced = [one for one in chosen if with_traces and one[0].has_samples]
    maps = [one for one in subject.maps if not one.is_uniform]
    lines = _remarks(subject, chosen[0][0].why_no_trace if with_traces else "")
    map_is_beside = len(maps) == 1
    heights = {
        "heading": _TITLE_IN + _LINE_IN * len(lines),
        "maps": 0 if map_is_beside or not maps else _MAPS_IN.get(len(maps), 2.1),
        "traces": _TRACES_IN * bool(traced),
        "spectra": _SPECTRUM_IN + (0 if traced or len(maps) > 1 else 1),
    }
    heights = {name: height for name, height in heights.items() if height}

    with rc_context(STYLE):
        layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.06)
        figure = Figure(figsize=(_WIDTH_IN, sum(heights.values())), layout=layout)
        grid = figure.add_gridspec(len(heights), height_ratios=list(heights.values()))
        rows = {name: figure.add_subfigure(grid[row]) for row, name in enumerate(heights)}
        _write_heading(rows["heading"], heights["heading"], title, lines)
        if "maps" in rows:
            for axes, one in zip(rows["maps"].subplots(1, len(maps)), maps, strict=True):
                draw_map(axes, subject, one, pixels)
        if traced:
            _draw_traces(rows["traces"], traced, axis)
        panels = rows["spectra"].subplot_mosaic("mss" if map_is_beside else "s")
        if map_is_beside:
            draw_map(panels["m"], subject, maps[0], pixels)
        draw_spectra(panels["s"], subject, chosen, axis, shown)
        if subject.has_array or subject.detector_names:
            _add_legend(rows["spectra"], panels["s"].lines, chosen)
        figure.draw_without_rendering()  # Ticks are made now, under this style.
    return figure


def picture_of(figure: Figure, format: str, dpi: int) -> bytes:
    """The content of its file."""
    picture = io.BytesIO()
    figure.savefig(picture, format=format, dpi=dpi)
    return picture.getvalue()


def _checked(subject: Subject, span: Sequence[float], axis: SpectralAxis) -> tuple[float, float]:
    scale = axis.per_wavenumber
    (low, high), (first, last) = (
        (edge / scale for edge in span),
        subject.result["wavenumber"][[0, -1]],
    )
    if high <= first or low >= last:
        raise BadParameterError(
            f"the range misses the spectra, which run from {scale * first:g} to {scale * last:g} "
            + ("cm-1; for GHz, add --ghz" if scale == 1 else "GHz")
        )
    return low, high


def _remarks(subject: Subject, why_no_trace: str) -> list[tuple[str, str]]:
    """Lines, each with its colour."""
    warnings = [f"Warning: {shorten(one, 2 * _LINE_LETTERS)}" for one in subject.result.warnings]
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS + 1
        warnings[_MOST_WARNINGS - 1 :] = [f"{more} more warnings: drengine inspect lists them"]
    texts = [(" · ".join(subject.facts), "0.35"), (why_no_trace, "0.35")]
    texts += [(warning, _WARNING_COLOUR) for warning in warnings]
    return [(line, colour) for text, colour in texts for line in wrap(text, _LINE_LETTERS)]


def _write_heading(
    row: SubFigure, height_in: float, title: str, lines: list[tuple[str, str]]
) -> None:
    row.text(0.008, 1 - 0.27 / height_in, title, size=13, weight="bold")
    for number, (line, colour) in enumerate(lines, start=1):
        row.text(0.008, 1 - (0.3 + number * _LINE_IN) / height_in, line, color=colour)


def _draw_traces(row: SubFigure, traced: Chosen, axis: SpectralAxis) -> None:
    has_phases = any(view.trace and view.trace.phases for view, _ in traced)
    panels = row.subplot_mosaic("iiipp" if has_phases else "i")
    draw_interferograms(panels["i"], traced)
    if has_phases:
        draw_phases(panels["p"], traced, axis)


def _add_legend(row: SubFigure, curves: Sequence[Artist], chosen: Chosen) -> None:
    """Below the axes, where it can cover nothing."""
    labels = [view.label for view, _ in chosen]
    columns = max(1, _LINE_LETTERS // (max(map(len, labels)) + 12))
    legend = row.legend(list(curves), labels, loc="outside lower center", ncols=columns)
    for line in legend.get_lines():
        line.set_linewidth(2.5)
