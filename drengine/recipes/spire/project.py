"""From each detector's spectrum at each pointing to a cube on the sky: section 4.2 of the paper."""

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.product import units_of
from drengine.recipes.spire.state import Spire
from drengine.recipes.spire.tables import Tables
from drengine.recipes.stages.project import Layout, ProjectOntoSky, Scattered
from drengine.steps.sky.directions import ARCSEC

_SPARSE_PIXEL_ARCSEC = {"ssw": 38.0, "slw": 70.0}
_JIGGLE_REACH_ARCSEC = 60.0
_DIFFRACTION_ARCSEC_GHZ = 22_550.0
"""1.2 wavelengths over 3.29 m."""


class Project(ProjectOntoSky[Spire]):
    """Grids the spectra into a cube on the sky, by pixel, by a Gaussian, or with the beam known."""

    def check(self, parameters: Parameters) -> None:
        if parameters.projection != "none" and parameters.source != "extended":
            raise BadParameterError("a map needs source=extended")

    def foreseen(self, run: Spire) -> list[Layout]:
        if run.directions is None:
            return []
        is_placed = np.isfinite(run.directions).all(axis=2)
        used = {array: is_placed & members for array, members in _arrays(run).items()}
        return [_layout(run, array, own) for array, own in used.items() if own.any()]

    def scattered(self, run: Spire) -> Scattered:
        [(array, members)] = _arrays(run).items()
        return _scattered(run, array, members)

    def prepare(self, run: Spire) -> None:
        """A lone array's cube is the main result. With both arrays, the list of spectra is."""
        listed, is_live = run.arrays, run.by_pointing["scan_count"].any(axis=0)
        units = units_of(run)
        if run.parameters.array:
            super().prepare(run)
            parts = {"list": listed}
        else:
            live = {name: one for name, one in _arrays(run).items() if (one & is_live).any()}
            parts = {name: self.map_of(run, _scattered(run, name, live[name])) for name in live}
        for part, arrays in parts.items():
            run.arrays |= {f"{part}_{name}": values for name, values in arrays.items()}
            run.units |= {
                f"{part}_{name}": one for name, one in (units | {"beam": "arcsec"}).items()
            }


def _arrays(run: Spire) -> dict[str, Mask]:
    """The detectors that each has among those reduced."""
    is_reduced = np.isin(np.arange(len(run.is_slw)), run.pixels)
    if array := run.parameters.array:
        return {array: is_reduced}
    if "band_low" not in run.tables:
        raise BadParameterError(
            "a map needs array=slw or array=ssw, or band_low and band_high in the calibration to "
            "tell the arrays apart"
        )
    return {"slw": is_reduced & run.is_slw, "ssw": is_reduced & ~run.is_slw}


def _scattered(run: Spire, array: str, members: Mask) -> Scattered:
    arrays = run.by_pointing
    is_used = (arrays["scan_count"] > 0) & members
    if run.directions is None or not np.isfinite(run.directions[is_used]).all():
        raise BadDataError(
            "a map needs ra and dec: for each detector, or with east_offset and north_offset "
            "in the calibration"
        )
    names = ("spectrum", "variance"), ("apodized", "apodized_variance")
    return Scattered(
        _layout(run, array, is_used),
        {(mean, variance): (arrays[mean], arrays[variance]) for mean, variance in names},
        is_used,
        arrays["scan_count"][is_used].astype(float),
        arrays["quality"][is_used],
        arrays["resolution"][is_used].max(),
        first_channel=_channels(run, array).start,
    )


def _channels(run: Spire, array: str) -> slice:
    """Those of the list's that any of an array's detectors has."""
    bands = [run.bands[one] for one in np.flatnonzero(_arrays(run)[array]).tolist()]
    first, stop = min(one.start for one in bands), max(one.stop for one in bands)
    return slice(first - run.first_channel, stop - run.first_channel)


def _layout(run: Spire, array: str, is_used: Mask) -> Layout:
    assert run.directions is not None
    detector, parameters = int(is_used.any(axis=0).argmax()), run.parameters
    beams = _beam_arcsec(run.wavenumber[_channels(run, array)], run.tables, detector)
    return Layout(
        run.directions[is_used],
        np.full_like(beams, parameters.beam_arcsec) if parameters.beam_arcsec else beams,
        pixel_arcsec=_pixel_arcsec(run.directions[:, detector], array),
    )


def _pixel_arcsec(visited: Floats, array: str) -> float:
    """Table 2: sparse, intermediate or full, by how many positions make up one jiggle."""
    near = np.sum(np.linalg.norm(visited - visited[0], axis=1) < _JIGGLE_REACH_ARCSEC * ARCSEC)
    positions_across = 4 if near >= 16 else 2 if near >= 4 else 1
    return _SPARSE_PIXEL_ARCSEC[array] / positions_across


def _beam_arcsec(wavenumber: Floats, tables: Tables, detector: int) -> Floats:
    frequency_ghz = GHZ_PER_WAVENUMBER * wavenumber
    if "beam_width" not in tables:
        return _DIFFRACTION_ARCSEC_GHZ / frequency_ghz
    if not ((widths := tables.curve("beam_width", detector, frequency_ghz)) > 0).all():
        raise BadDataError("beam_width must be positive, in arcsec")
    return widths
