"""Picks a spectrum out, labels it with what its user must know, and writes it."""

import logging
import os
from dataclasses import replace
from datetime import UTC, datetime
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np

from drengine import formats
from drengine.extraction import detectors, maps
from drengine.extraction.positions import Position, no_positions, pixel_positions, position_of
from drengine.extraction.selection import Selection, one_pixel
from drengine.formats import extracts
from drengine.formats.disk import replacing
from drengine.formats.files import spare_sources
from drengine.formats.paths import AnyPath
from drengine.formats.spectrum_table import Axis, axis_in, spectrum_table
from drengine.model import spectra
from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError
from drengine.model.header import card, cards_by_keyword
from drengine.model.provenance import HistoryRecord
from drengine.model.sky import sky_of
from drengine.model.units import squared
from drengine.model.version import __version__

_log = logging.getLogger("drengine")
_RIGHT_ANGLE_ARCSEC = 90 * 3600
_CARRIED = ("OBJECT", "TELESCOP", "INSTRUME", "DATE-OBS", "SPECSYS", "RADESYS", "OBSID", "OBS_ID")


def extract(
    source: Dataset | AnyPath,
    out: AnyPath | None = None,
    *,
    pixel: spectra.Pixel | None = None,
    sky: Any = None,
    radius: Any = None,
    unit: str = "cm-1",
    columns: object = None,
    overwrite: bool = False,
) -> Dataset:
    """Return one spectrum of a file or `Dataset`, as a `Dataset` with its variance and resolution.

    - `out` is a `.csv`, `.ecsv` or `.fits` table to write as well. It replaces only a product of
      drengine, unless `overwrite` is set.
    - `pixel` is indices from 0, or a detector's name.
    - `sky` picks the pixel nearest to an RA and Dec: in degrees, as text such as
      `"05:35:14.4,-05:22:12"`, or a `SkyCoord`.
    - `radius` is that of a circle about either, in arcsec. A map in Jy/beam or per steradian gives
      the flux in the circle, and anything else its mean.
    - `unit` is that of the axis in `out`: `cm-1`, `GHz`, `um` or `nm`. The values are never
      converted with the axis.
    - `columns` is as for `read`.

    What was done goes to the `drengine` logger and the result's `history`, and what doubts it is in
    its `warnings`.
    """
    axis, position, radius_arcsec = axis_in(unit), *_request(pixel, sky, radius)
    output = None
    if out is not None:
        output = formats.Output(out, overwrite, BadParameterError, complete=extracts.table_path)
    elif axis.unit != "cm-1":
        raise BadParameterError("unit is for the file `out`; or use the result's to_table(unit=)")
    if not isinstance(source, Dataset | str | os.PathLike):
        raise BadParameterError(f"give a file or a Dataset, not {type(source).__name__}")
    given = source if isinstance(source, Dataset) else formats.read(source, columns=columns)
    dataset = spectra.checked_spectra(given)
    found, position = _select(dataset, pixel, position, radius_arcsec)
    result = _labelled(dataset, found, position, radius_arcsec)
    if output:
        found.notes += _write(result, axis, output)
    for note in found.notes:
        _log.info(note)
    for warning in (*(dataset.provenance.warnings if dataset.provenance else ()), *found.warnings):
        _log.warning("warning: %s", warning)
    return result


def _request(pixel: object, sky: Any, radius: Any) -> tuple[Position | None, float | None]:
    if pixel is not None and sky is not None:
        raise BadParameterError("give a pixel or a place on the sky, not both")
    position = None if sky is None else position_of(sky)
    if radius is None:
        return position, None
    try:
        arcsec = float(radius.to_value("arcsec") if hasattr(radius, "to_value") else radius)
    except (ValueError, TypeError):
        arcsec = np.nan
    if not 0 < arcsec < _RIGHT_ANGLE_ARCSEC:
        raise BadParameterError(f"the radius must be in arcsec, from 0 to 90 degrees, not {radius}")
    if pixel is None and sky is None:
        raise BadParameterError("a radius needs a pixel or a place on the sky as its centre")
    return position, arcsec


def _select(
    dataset: Dataset, pixel: spectra.Pixel | None, position: Position | None, radius: float | None
) -> tuple[Selection, Position]:
    """With where it is on the sky: a circle's centre, or else the pixel's own place."""
    shape, sky = dataset["spectrum"].shape[1:], sky_of(dataset)
    ra, dec = pixel_positions(dataset)
    if position is None:
        if pixel is None and ra.size > 1:
            names = ", ".join(spectra.detector_names(dataset))
            raise BadParameterError(
                f"{dataset.name} has {' by '.join(map(str, shape))} spectra; choose one by its "
                "pixel, or by its place on the sky" + (names and f". The detectors are {names}")
            )
        place = spectra.place_of(dataset, (0,) * len(shape) if pixel is None else pixel)
        position = float(ra[place]), float(dec[place])
        if radius is None:
            return one_pixel(dataset, place), position
        if not np.isfinite(position).all():
            raise no_positions(dataset)
    if radius is not None and sky:
        return maps.within_circle(dataset, sky, position, radius), position
    if radius is not None:
        return detectors.within_circle(dataset, position, radius), position
    if sky:
        found = maps.nearest_pixel(dataset, sky, position)
    else:
        found = detectors.nearest_detector(dataset, position)
    return found, (float(ra[found.places[0]]), float(dec[found.places[0]]))


def _labelled(
    dataset: Dataset, found: Selection, position: Position, radius: float | None
) -> Dataset:
    """It adds to the remarks of `found`."""
    each = {
        name: [spectra.of_pixel(dataset, name, place) for place in found.places]
        for name in ("resolution", "scale_error")
    }
    quality = reduce(or_, (spectra.flags_of(dataset, place) for place in found.places))
    resolution = spectra.resolution_of(dataset, found.places[np.argmax(each["resolution"])])
    scale = spectra.scale_errors(dataset, found.places[np.argmax(each["scale_error"])])
    is_held = np.isfinite(found.spectrum)
    usual_scale = float(np.median(scale[is_held]))
    if flags := spectra.DOUBTS & quality:
        found.warnings.append(f"the reduction flagged this spectrum as {flags.name}")
    if usual_scale:
        found.notes.append(
            f"the scale is uncertain by {usual_scale:.2%}, which is not in the error"
        )
    if found.variance is None:
        found.notes.append("there is no error, since the input has no variance")
    if not is_held.all():
        found.notes.append(f"{np.sum(~is_held)} of {is_held.size} channels have no value (NaN)")

    arrays: dict[str, Any] = {"wavenumber": dataset["wavenumber"], "spectrum": found.spectrum}
    arrays |= {} if found.variance is None else {"variance": found.variance}
    arrays |= {"resolution": np.array(resolution)} if resolution else {}
    arrays |= {"calibration_error": scale} if scale.any() else {}
    arrays["quality"] = np.array(quality, np.uint16)
    units = {"wavenumber": "cm-1", "resolution": "cm-1", "spectrum": found.unit}
    units["variance"] = found.unit and squared(found.unit)
    keywords: dict[str, Any] = {
        "CREATOR": f"{extracts.CREATOR} {__version__}",
        "ORIGFILE": Path(dataset.source).name,
        "PIXEL": len(found.places) == 1 and spectra.name_of(dataset, found.places[0]),
        "APERTURE": radius,
        "RESOLUTN": resolution,
        "APODNAME": spectra.window_of(dataset),
        "RECTIFY": spectra.is_rectified(dataset),
        "SCALEERR": usual_scale,
        "QUALITY": int(quality),
    }
    made_with = spectra.recorded(dataset)
    if made_with.get("recipe") == "fts2" and "sky_grid" not in dataset:
        keywords |= {"SCALE": made_with["scale"], "ZEROFILL": made_with["zero_fill"]}
        keywords["DIVIDED"] = " ".join(filter(made_with.get, (*spectra.DIVISORS, "background")))
    cards = [card(keyword, value) for keyword, value in keywords.items() if value]
    if np.isfinite(position).all():
        cards += [card("RA", position[0]), card("DEC", position[1])]
    own, record = cards_by_keyword(dataset.header), dataset.provenance
    now = datetime.now(UTC).replace(microsecond=0)
    return Dataset(
        arrays,
        header=(*cards, *(own[keyword] for keyword in _CARRIED if keyword in own)),
        units={name: unit for name, unit in units.items() if unit and name in arrays},
        title=dataset.title,
        label=found.notes[0],
        history=(*dataset.history, HistoryRecord(now, keywords["CREATOR"], tuple(found.notes))),
        # Reducing the input again would not give this spectrum.
        provenance=record and replace(record, input="", batch=None),
        other_sources=tuple(filter(None, (dataset.source, *dataset.other_sources))),
        doubts=(*dataset.doubts, *found.warnings),
    )


def _write(result: Dataset, axis: Axis, output: formats.Output) -> list[str]:
    """Returns what there is to say of the table."""
    spare_sources(result, output.path)
    table, suffix = spectrum_table(result, axis), output.path.suffix
    values = " and ".join(table.colnames[1:])
    notes = [
        f"{axis.name} in {axis.unit}; {values} in {result.units.get('spectrum', 'no stated unit')}"
        + ("" if axis.unit == "cm-1" else ", not converted with the axis")
    ]
    remarks = [*result.history[-1].text, *notes, *(f"warning: {one}" for one in result.warnings)]
    with replacing(output.path, before_replacing=output.check) as file:
        file.write(extracts.encoded(table, suffix, remarks))
    if suffix.lower() != ".csv" and not extracts.opens_in_specutils(table, suffix):
        way = "write .fits" if extracts.opens_in_specutils(table, ".fits") else "use to_specutils()"
        notes.append(f"specutils does not take a spectrum in this unit from such a table; {way}")
    return notes
