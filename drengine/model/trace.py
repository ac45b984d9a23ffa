"""One pixel on its way through a recipe, for people to look at."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class PhaseTrace:
    """In radians. `measured` is NaN where the light is too faint to have a phase."""

    name: str
    wavenumber: NDArray[Any]
    measured: NDArray[Any]
    fitted: NDArray[Any] | None


@dataclass(frozen=True, eq=False)
class Trace:
    """The recorded samples of every scan, less their baseline, with NaN between scans."""

    opd_cm: NDArray[Any]
    samples: NDArray[Any]
    is_glitch: NDArray[Any]
    unit: str
    phases: list[PhaseTrace]


Tracer = Callable[[int], Trace]
"""Takes a pixel's index in the flattened array."""
