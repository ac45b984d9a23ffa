"""The wavenumber axis of a spectrum and a cube's place on the sky, as AXIS and WCS components."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.formats.fits.coordinates import celestial_wcs
from drengine.formats.hds.components import cells, string
from drengine.formats.hds.types import characters
from drengine.formats.ndf.arrays import Bounds, read_array, simple_array
from drengine.formats.text import pieces
from drengine.model.dataset import Dataset
from drengine.model.header import Header, card
from drengine.model.pixel_sky import AST_LOCK, frame_set_of, sky_keywords
from drengine.model.sky import Sky, sky_of, velocity_frame_of
from drengine.model.tree import Node, Structure, StructureArray, find
from drengine.model.units import GHZ_PER_WAVENUMBER

_LABEL = "Wavenumber"
_UNIT = "1/cm"
_WCS_WIDTH = 32
_STANDARDS_OF_REST = {"TOPOCENT": "Topocentric", "BARYCENT": "Barycentric", "LSRK": "LSRK"}
_WHEN_AND_WHERE = ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z")


class _Axes(NamedTuple):
    """Some axes of a cube: AST's mapping from their grid, and the frame that it leads to."""

    mapping: Any
    frame: Any


def wavenumber_axis(axis: Node | None) -> int | None:
    """Which axis, in NumPy order, an AXIS component gives as wavenumber in cm-1."""
    for index, cell in enumerate(reversed(cells(axis))):
        if (string(find(cell, "LABEL")), string(find(cell, "UNITS"))) == (_LABEL, _UNIT):
            return index
    return None


def read_wavenumber(axis: Node | None) -> NDArray[Any] | None:
    """The centres along the first NumPy axis, if they are wavenumbers."""
    if wavenumber_axis(axis) != 0:
        return None
    return read_array(find(cells(axis)[-1], "DATA_ARRAY"), "the wavenumber AXIS")


def axis_component(wavenumber: NDArray[Any], bounds: Bounds) -> StructureArray:
    """Wavenumbers along the spectrum, and the library's default centres along the pixel axes."""
    spectral: dict[str, Node] = {
        "DATA_ARRAY": simple_array(wavenumber, bounds.origin[:1]),
        "LABEL": characters(_LABEL),
        "UNITS": characters(_UNIT),
    }
    axes = [Structure("AXIS", spectral)]
    for length, first in zip(bounds.shape[1:], bounds.origin[1:], strict=True):
        centres = np.arange(length) + (first - 0.5)
        axes.append(Structure("AXIS", {"DATA_ARRAY": simple_array(centres, (first,))}))
    return StructureArray("AXIS", (len(axes),), tuple(reversed(axes)))


def wcs_component(
    first_per_cm: float, spacing_per_cm: float, bounds: Bounds, dataset: Dataset
) -> Structure:
    """A FrameSet from the grid to pixel indices and wavenumber, or to the sky and frequency."""
    sky, rest = sky_of(dataset), _STANDARDS_OF_REST[velocity_frame_of(dataset)]
    with AST_LOCK:
        if sky and len(bounds.shape) == 3:
            dump = _sky_dump(first_per_cm, spacing_per_cm, sky, rest, Header(dataset.header))
        else:
            pixels = _carried_sky(dataset) or _pixel_indices(bounds.origin[:0:-1])
            dump = _dump(pixels, _wavenumbers(first_per_cm, spacing_per_cm, rest))
    return _as_component(dump)


def sky_component(
    wavenumber: NDArray[Any] | None, bounds: Bounds, dataset: Dataset
) -> Structure | None:
    """For a cube that has no even channels: the sky of its pixels, if that is known."""
    with AST_LOCK:
        if (sky := _carried_sky(dataset)) is None:
            return None
        from starlink import Ast

        if wavenumber is None or len(wavenumber) < 2 or not np.isfinite(wavenumber).all():
            return _as_component(_dump(sky, _pixel_indices(bounds.origin[-3::-1], "SAMPLE")))
        frame = _spectral_frame(_STANDARDS_OF_REST[velocity_frame_of(dataset)])
        return _as_component(_dump(sky, _Axes(Ast.LutMap(wavenumber.astype(float), 1, 1), frame)))


def _as_component(dump: list[str]) -> Structure:
    elements = [
        ("+" if index else " ") + piece
        for line in dump
        for index, piece in enumerate(pieces(line.strip(), _WCS_WIDTH - 1))
    ]
    return Structure("WCS", {"DATA": characters(elements, _WCS_WIDTH)})


class _Sink(list[str]):
    """Collects the lines that an AST channel writes."""

    def astsink(self, line: str) -> None:
        self.append(line)


def _lines_of(frame_set: Any) -> list[str]:
    from starlink import Ast

    sink = _Sink()
    Ast.Channel(None, sink, "Full=-1,Comment=0").write(frame_set)
    return sink


def _sky_dump(first: float, spacing: float, sky: Sky, rest: str, header: Header) -> list[str]:
    from starlink import Ast

    keywords = {name: value for name, value in celestial_wcs(sky).items() if name[0] != "B"}
    keywords |= {name: value for name in _WHEN_AND_WHERE if (value := header.number(name))}
    keywords |= {"CTYPE3": "FREQ", "CUNIT3": "GHz", "CRPIX3": 1.0, "SPECSYS": "TOPOCENT"}
    keywords |= {"CRVAL3": GHZ_PER_WAVENUMBER * first, "CDELT3": GHZ_PER_WAVENUMBER * spacing}
    cards = Ast.FitsChan()
    for name, value in keywords.items():
        cards.putfits(card(name, value), False)
    cards.clear("Card")
    frame_set = cards.read()
    # Set through the frame alone, these label the axis and leave its values as they are.
    frame = frame_set.getframe(Ast.CURRENT)
    frame.set(f"StdOfRest(3)={rest}")
    if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+", date := header.text("DATE-OBS")):
        with suppress(Ast.AstError):
            frame.set(f"Epoch={date}")
    return _lines_of(frame_set)


def _carried_sky(dataset: Dataset) -> _Axes | None:
    if not (keywords := sky_keywords(dataset)):
        return None
    from starlink import Ast

    frames = frame_set_of(keywords, dataset.header)
    return _Axes(frames.getmapping(Ast.BASE, Ast.CURRENT), frames.getframe(Ast.CURRENT))


def _pixel_indices(origin: tuple[int, ...], domain: str = "BOLO") -> _Axes | None:
    from starlink import Ast

    if not origin:
        return None
    mapping = Ast.ShiftMap([index - 1.0 for index in origin])
    return _Axes(mapping, Ast.Frame(len(origin), f"Domain={domain}"))


def _spectral_frame(rest: str) -> Any:
    from starlink import Ast

    return Ast.SpecFrame(f"System=WAVN,Unit={_UNIT},StdOfRest={rest}")


def _wavenumbers(first: float, spacing: float, rest: str) -> _Axes:
    from starlink import Ast

    # Shifting before scaling keeps a first channel of zero exactly zero.
    shift = Ast.ShiftMap([first / spacing - 1])
    return _Axes(Ast.CmpMap(shift, Ast.ZoomMap(1, spacing), True), _spectral_frame(rest))


def _dump(*parts: _Axes | None) -> list[str]:
    """A FrameSet from the grid to these axes, side by side."""
    from starlink import Ast

    (mapping, frame), *others = filter(None, parts)
    for other in others:
        mapping, frame = Ast.CmpMap(mapping, other.mapping, False), Ast.CmpFrame(frame, other.frame)
    frame_set = Ast.FrameSet(Ast.Frame(mapping.Nin, "Domain=GRID"))
    frame_set.addframe(Ast.BASE, mapping, frame)
    return _lines_of(frame_set)
