"""Line fits to the spectra of any recipe."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.steps.spectra import line_fit
from drengine.steps.spectra.line_fit import Line

_MARGIN_RESOLUTIONS = 20


def fit_lines(
    result: Dataset,
    centres: Sequence[float],
    pixel: tuple[int, ...] = (),
    *,
    shape: Literal["sinc", "sinc_gauss"] = "sinc",
    degree: int = 1,
    span: tuple[float, float] | None = None,
    ghz: bool = False,
) -> list[Line]:
    """Fit lines near `centres` together, on a polynomial continuum of `degree`, in one pixel.

    `centres`, `span` and the results are in cm-1, or in GHz with `ghz`. The span defaults to twenty
    resolution elements beyond the outer lines, within the band.
    """
    spectra, unit = result["spectrum"], GHZ_PER_WAVENUMBER if ghz else 1.0
    if shape not in ("sinc", "sinc_gauss") or degree < 0 or not len(centres):
        raise BadParameterError("a fit needs centres, a shape of sinc or sinc_gauss, and a degree")
    is_inside = all(0 <= at < length for at, length in zip(pixel, spectra.shape[1:], strict=False))
    if len(pixel) != spectra.ndim - 1 or not is_inside:
        raise BadParameterError(f"there is no pixel {pixel} among {spectra.shape[1:]}")
    column: Any = (slice(None), *pixel)
    axis, spectrum = unit * result["wavenumber"], np.asarray(spectra)[column].astype(np.float64)
    if not (is_good := np.isfinite(spectrum)).any():
        raise BadDataError(f"the pixel {pixel} has no spectrum")
    recorded: Any = result.provenance.parameters if result.provenance else {}
    resolution = unit * _resolution(result, pixel, recorded)
    margin = _MARGIN_RESOLUTIONS * resolution
    # The band's edges are no polynomial, so only a span that is asked for may cross them.
    first, last = span or unit * np.array(recorded.get("band") or (-np.inf, np.inf))
    first, last = max(first, axis[is_good][0]), min(last, axis[is_good][-1])
    if outside := [centre for centre in centres if not first < centre < last]:
        raise BadParameterError(
            f"a line at {outside[0]:g} cannot be fitted in the pixel {pixel}, whose "
            f"{'span' if span else 'band'} is {first:g} to {last:g} {'GHz' if ghz else 'cm-1'}"
        )
    low, high = span or (max(min(centres) - margin, first), min(max(centres) + margin, last))
    used = is_good & (low <= axis) & (axis <= high)
    variance = np.asarray(result["variance"])[column][used] if "variance" in result else None
    return line_fit.fit_lines(
        axis[used], spectrum[used], variance, resolution, centres, shape == "sinc_gauss", degree
    )


def _resolution(result: Dataset, pixel: tuple[int, ...], parameters: dict[str, Any]) -> float:
    """The distance between the zeros of the line shape, in cm-1."""
    if parameters.get("apodization", "none") != "none" or parameters.get("absolute"):
        raise BadDataError(f"{result.name} is apodized or rectified, so its lines are not sincs")
    if "resolution" in result:
        return float(result["resolution"][pixel])
    return float(np.diff(result["wavenumber"][:2]).sum() * parameters.get("zero_fill", 1))
