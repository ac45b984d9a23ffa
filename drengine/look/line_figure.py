"""A line fit with its residuals, as a Matplotlib figure."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure, SubFigure

from drengine.look.curve_panels import spectral_axis
from drengine.look.style import PIXEL_COLOURS, STYLE, typeset
from drengine.steps.spectra.line_fit import LineFit

_MOST_PANELS = 6


def draw_fits(fits: Sequence[tuple[str, LineFit]], in_ghz: bool, unit: str) -> Figure:
    """A row for each fit, under its title."""
    with rc_context(STYLE):
        figure = Figure(figsize=(11, 5 * len(fits)), layout="constrained")
        grid = figure.add_gridspec(len(fits))
        for row, (title, fit) in enumerate(fits):
            _draw_fit(
                figure.add_subfigure(grid[row]), title, fit, spectral_axis(in_ghz).label, unit
            )
    return figure


def _draw_fit(figure: SubFigure, title: str, fit: LineFit, axis_label: str, unit: str) -> None:
    """Ranges that lie far apart get a panel each."""
    steps = np.diff(fit.axis)
    widest = np.sort(np.argsort(-steps)[: _MOST_PANELS - 1])
    ranges = np.split(np.arange(len(fit.axis)), widest[steps[widest] > 10 * fit.resolution] + 1)
    panels = figure.subplots(
        2, len(ranges), sharex="col", sharey="row", squeeze=False, height_ratios=(3, 1)
    )
    heading = f"{title}: reduced chi-square {fit.lines[0].reduced_chi_square:.3g}"
    figure.suptitle("\n".join([heading, *(fill(one, 150) for one in fit.warnings)]), fontsize=9)
    for rows, (top, bottom) in zip(ranges, panels.T, strict=True):
        axis, data, sigma = fit.axis[rows], fit.spectrum[rows], fit.sigma[rows]
        top.errorbar(axis, data, sigma, fmt=".", color="0.35", lw=0.5, ms=3, label="spectrum")
        top.plot(axis, fit.model[rows], color=PIXEL_COLOURS[0], label="fit")
        top.plot(axis, fit.continuum[rows], "--", color=PIXEL_COLOURS[1], label="continuum")
        for line in fit.lines:
            if axis[0] <= line.centre <= axis[-1]:
                top.axvline(line.centre, color="0.75", lw=0.7, zorder=0)
        bottom.axhspan(-1, 1, color="0.92")
        bottom.plot(axis, (data - fit.model[rows]) / sigma, ".-", color="0.35", lw=0.5, ms=3)
        bottom.set_xlabel(axis_label)
    panels[0, 0].set_ylabel(typeset(unit))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    panels[1, 0].set_ylabel("Residual / sigma")
