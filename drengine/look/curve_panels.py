"""Draws the chosen pixels' interferograms, phases and spectra."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from drengine.look.curves import MOST_CIRCLES, error_note, glitch_note, glitch_peaks, phase_note
from drengine.look.style import GLITCH_COLOUR, factor_out, typeset
from drengine.look.subject import PixelView, Subject
from drengine.model.units import GHZ_PER_WAVENUMBER

Chosen = list[tuple[PixelView, str]]
"""Each with its colour."""

_MOST_DOTS = 60


class SpectralAxis(NamedTuple):
    label: str
    per_wavenumber: float


def spectral_axis(in_ghz: bool) -> SpectralAxis:
    if in_ghz:
        return SpectralAxis("Frequency (GHz)", GHZ_PER_WAVENUMBER)
    return SpectralAxis("Wavenumber (cm⁻¹)", 1)


def draw_interferograms(axes: Axes, chosen: Chosen) -> None:
    traces = [(view.trace, colour) for view, colour in chosen if view.trace]
    peaks = [glitch_peaks(trace) for trace, _ in traces]
    count = sum(map(len, peaks))
    for (trace, colour), rows in zip(traces, peaks, strict=True):
        alpha = 1 if len(traces) == 1 else 0.75
        axes.plot(trace.opd_cm, trace.samples, color=colour, lw=0.5, alpha=alpha)
        if count <= MOST_CIRCLES:
            axes.plot(trace.opd_cm[rows], trace.samples[rows], "o", color=GLITCH_COLOUR, mfc="none")
        else:
            at_the_foot = {"transform": axes.get_xaxis_transform(), "scaley": False}
            marks = trace.opd_cm[rows], np.full(len(rows), 0.025)
            axes.plot(*marks, "|", color=GLITCH_COLOUR, ms=5, mew=0.6, **at_the_foot)  # type: ignore[arg-type]
    axes.margins(0.01, 0.05 if count <= MOST_CIRCLES else 0.09)
    axes.set_xlabel("Optical path difference (cm)")
    axes.set_ylabel(factor_out(axes.yaxis, axes.get_ylim(), typeset(traces[0][0].unit) or "Signal"))
    _title(axes, "Interferogram", glitch_note(count))


def draw_phases(axes: Axes, chosen: Chosen, axis: SpectralAxis) -> None:
    every = [(one, colour) for view, colour in chosen if view.trace for one in view.trace.phases]
    for phase, colour in every:
        x, is_backward = axis.per_wavenumber * phase.wavenumber, phase.name == "backward"
        face, size = "none" if is_backward else colour, 3
        axes.plot(x, phase.measured, "o", color=colour, mfc=face, ms=size, mew=0.6, alpha=0.7)
        if phase.fitted is not None:
            ink = colour if len(x) < _MOST_DOTS else "0.1"  # Among many dots it would be lost.
            axes.plot(x, phase.fitted, "--" if is_backward else "-", color=ink, lw=0.9)
    axes.set(xlabel=axis.label, ylabel=factor_out(axes.yaxis, axes.get_ylim(), "rad"))
    _title(axes, "Phase", phase_note([phase for phase, _ in every]))


def draw_spectra(
    axes: Axes, subject: Subject, chosen: Chosen, axis: SpectralAxis, span: tuple[float, float]
) -> None:
    """`span` is in cm-1."""
    wavenumber = subject.result["wavenumber"]
    first, stop = np.searchsorted(wavenumber, span)
    shown = slice(max(first - 1, 0), stop + 1)
    x = axis.per_wavenumber * wavenumber[shown]
    for view, colour in chosen:
        spectrum, line = view.spectrum[shown], ".-" if len(x) <= _MOST_DOTS else "-"
        axes.plot(x, spectrum, line, color=colour, lw=1 if len(x) < 1000 else 0.7, label=view.label)
        if view.error is not None:
            error = view.error[shown]
            axes.fill_between(x, spectrum - error, spectrum + error, color=colour, alpha=0.3, lw=0)
    if not any(np.isfinite(view.spectrum[shown]).any() for view, _ in chosen):
        axes.text(0.5, 0.5, "No values", ha="center", color="0.4", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set(xlabel=axis.label, xlim=[axis.per_wavenumber * edge for edge in span])
    axes.set_ylabel(factor_out(axes.yaxis, axes.get_ylim(), subject.unit))
    errors = [view.error[shown] for view, _ in chosen if view.error is not None]
    _title(axes, "Spectrum", error_note(errors, subject.unit))


def _title(axes: Axes, title: str, note: str) -> None:
    axes.set_title(title)
    axes.set_title(note, loc="right", size=8, color="0.35")
