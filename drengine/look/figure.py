"""The quick look's panels as one Matplotlib figure."""

from collections.abc import Sequence
from itertools import cycle
from textwrap import fill

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from drengine.look.maps import ArrayMap
from drengine.look.subject import (
    GLITCH_COLOUR,
    PIXEL_COLOURS,
    PixelView,
    Subject,
)
from drengine.model.errors import BadParameterError
from drengine.model.units import GHZ_PER_WAVENUMBER

STYLE = {
    "text.parse_math": False,  # A dollar sign in a file's name or units is only that.
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
}


def draw(
    subject: Subject,
    pixels: Sequence[int],
    title: str,
    in_ghz: bool,
    span: Sequence[float] = (),
    with_traces: bool = True,
) -> Figure:
    """`span` is the range of the spectra to show, in the unit that they are shown in."""
    scale, label = (GHZ_PER_WAVENUMBER, "Frequency (GHz)") if in_ghz else (1, "Wavenumber (cm⁻¹)")
    low, high = (edge / scale for edge in span) if span else subject.shown_range
    first, last = subject.result["wavenumber"][[0, -1]]
    if high <= first or low >= last:
        raise BadParameterError(
            f"the range misses the spectra, which run from {scale * first:g} to {scale * last:g} "
            + ("GHz" if in_ghz else "cm-1; for GHz, add --ghz")
        )
    with_traces &= not subject.sky
    views = list(zip(map(subject.pixel, pixels), cycle(PIXEL_COLOURS)))
    with rc_context(STYLE):  # type: ignore[arg-type,unused-ignore]
        figure = Figure(figsize=(12, 9.5), layout="constrained")
        figure.suptitle(title, fontsize=12)
        grid = figure.add_gridspec(2, height_ratios=(1.15, 2) if with_traces else (1.5, 1))
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        for axes, shown in zip(
            top.subplots(1, len(subject.maps), squeeze=False)[0], subject.maps, strict=True
        ):
            _draw_map(top, axes, shown, pixels, len(subject.shape) == 2)
            label_sky(axes, subject)
        panels = bottom.subplot_mosaic("iip;sss" if with_traces else "s")
        if with_traces:
            _draw_traces(panels["i"], panels["p"], views, scale, label)
        for view, colour in views:
            _draw_spectrum(panels["s"], subject, view, colour, scale, (low, high))
        errors = ", with one standard error" if "variance" in subject.result else ""
        panels["s"].set(title=f"Spectrum{errors}", xlabel=label, ylabel=subject.unit)
        panels["s"].set_xlim(scale * low, scale * high)
        panels["s"].legend()
        figure.draw_without_rendering()  # Ticks are made now, under this style.
    return figure


def label_sky(axes: Axes, subject: Subject) -> None:
    """In place of the pixel numbers, if it is a map."""
    for axis, label, ticks in zip(
        (axes.xaxis, axes.yaxis), ("RA", "Dec"), subject.sky_ticks, strict=False
    ):
        axis.set_ticks(*zip(*ticks, strict=True))
        axis.set_label_text(f"{label} ({subject.sky and subject.sky.system})")


def _draw_map(
    figure: SubFigure, axes: Axes, shown: ArrayMap, pixels: Sequence[int], has_axes: bool
) -> None:
    names, colours = zip(*shown.classes, strict=True) if shown.classes else ((), ())
    palette = ListedColormap(list(colours)) if colours else colormaps["viridis"]
    low, high = shown.limits
    image = axes.imshow(
        shown.values, palette.with_extremes(bad="0.93"), vmin=low, vmax=high, origin="lower"
    )
    bar = figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    if names:
        bar.set_ticks(
            range(len(names)), labels=[name.replace(" ", "\n", len(name) > 12) for name in names]
        )
    else:
        bar.formatter.set_powerlimits((-2, 4))  # type: ignore[attr-defined]
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    axes.set_title(f"{shown.title}\n{shown.unit}", pad=14)
    axes.set(xlabel="x", ylabel="y")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axis.set_visible(has_axes)
    for pixel, colour in zip(pixels, cycle(PIXEL_COLOURS)):
        row, column = divmod(pixel, shown.values.shape[1])
        for edge, width in ("white", 3.5), (colour, 1.8):
            corner = column - 0.5, row - 0.5
            axes.add_patch(Rectangle(corner, 1, 1, fill=False, ec=edge, lw=width, clip_on=False))


def _draw_traces(
    samples: Axes, phases: Axes, views: list[tuple[PixelView, str]], scale: float, label: str
) -> None:
    for view, colour in views:
        _draw_interferogram(samples, view, colour)
        _draw_phase(phases, view, colour, scale)
    samples.set(title="Interferogram, with glitches circled", xlabel="OPD (cm)")
    phases.set(title="Phase: measured (dots) and fitted", xlabel=label, ylabel="rad")
    if cause := views[0][0].why_no_trace:
        samples.text(0.5, 0.5, fill(cause, 90), ha="center", color="0.4")
        samples.set_axis_off()
        phases.set_axis_off()


def _draw_interferogram(axes: Axes, view: PixelView, colour: str) -> None:
    if trace := view.trace:
        axes.plot(trace.opd_cm, trace.samples, color=colour, lw=0.5)
        glitches = trace.opd_cm[trace.is_glitch], trace.samples[trace.is_glitch]
        axes.plot(*glitches, "o", color=GLITCH_COLOUR, mfc="none")
        axes.set_ylabel(trace.unit)


def _draw_phase(axes: Axes, view: PixelView, colour: str, scale: float) -> None:
    phases = view.trace.phases if view.trace else []
    for phase, dashes, face in zip(phases, ("-", "--"), (colour, "none"), strict=False):
        x = scale * phase.wavenumber
        axes.plot(x, phase.measured, "o", color=colour, mfc=face, ms=2.5, mew=0.6)
        if phase.fitted is not None:
            axes.plot(x, phase.fitted, dashes, color=colour, lw=1, label=phase.name)
    if len(phases) > 1 and axes.get_legend() is None and phases[0].fitted is not None:
        axes.legend()


def _draw_spectrum(
    axes: Axes,
    subject: Subject,
    view: PixelView,
    colour: str,
    scale: float,
    span: tuple[float, float],
) -> None:
    wavenumber = subject.result["wavenumber"]
    first, stop = np.searchsorted(wavenumber, span)
    shown = slice(max(first - 1, 0), stop + 1)
    x, spectrum = scale * wavenumber[shown], view.spectrum[shown]
    flags = f" ({', '.join(view.flags)})" if view.flags else ""
    axes.plot(x, spectrum, color=colour, lw=1, label=view.name + flags)
    if view.error is not None:
        error = view.error[shown]
        axes.fill_between(x, spectrum - error, spectrum + error, color=colour, alpha=0.25, lw=0)
