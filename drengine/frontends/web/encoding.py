"""What the quick look draws, as JSON. Arrays go as base64, which has room for NaN."""

import base64
import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.look.subject import GLITCH_COLOUR, PIXEL_COLOURS, Subject
from drengine.model.trace import Trace
from drengine.model.units import GHZ_PER_WAVENUMBER

_MOST_POINTS = 200_000
"""In one curve. A browser is slow to draw more."""


def array_json(subject: Subject) -> str:
    maps = [
        {
            "name": shown.name,
            "title": shown.title,
            "unit": shown.unit,
            "columns": shown.values.shape[1],
            "values": shown.values,
            "limits": shown.limits,
            "classes": shown.classes,
        }
        for shown in subject.maps
    ]
    return _dumps(
        {
            "title": subject.result.title,
            "unit": subject.unit,
            "shape": subject.shape,
            "pixels": math.prod(subject.shape),
            "brightest": subject.brightest_pixel,
            "range": subject.shown_range,
            "maps": maps,
            "colours": PIXEL_COLOURS,
            "glitchColour": GLITCH_COLOUR,
            "ghzPerWavenumber": GHZ_PER_WAVENUMBER,
            "skyTicks": subject.sky_ticks,
        }
    )


def pixel_json(index: int, subject: Subject) -> str:
    view = subject.pixel(index)
    kept = _extremes(view.spectrum)
    return _dumps(
        {
            "name": view.name,
            "flags": view.flags,
            "wavenumber": subject.result["wavenumber"][kept],
            "spectrum": view.spectrum[kept],
            "error": None if view.error is None else view.error[kept],
            "trace": view.trace and _trace(view.trace),
            "whyNoTrace": view.why_no_trace,
        }
    )


def _trace(trace: Trace) -> dict[str, Any]:
    kept = _extremes(trace.samples)
    return {
        "opd": trace.opd_cm[kept],
        "samples": trace.samples[kept],
        "glitchOpd": trace.opd_cm[trace.is_glitch],
        "glitchSamples": trace.samples[trace.is_glitch],
        "unit": trace.unit,
        "phases": [vars(phase) for phase in trace.phases],
    }


def _extremes(values: NDArray[Any]) -> Any:
    """Of a long curve, the lowest and highest point of each stretch, and its breaks."""
    if len(values) <= _MOST_POINTS:
        return slice(None)
    width = -(-2 * len(values) // _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    offsets = np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.unique(offsets + np.arange(0, len(values), width))


def _dumps(content: dict[str, Any]) -> str:
    def encoded(values: NDArray[Any]) -> dict[str, str]:
        return {"float64": base64.b64encode(np.ascontiguousarray(values, "<f8").data).decode()}

    return json.dumps(content, default=encoded, allow_nan=False)
