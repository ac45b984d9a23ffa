"""The wavenumber axis of a spectrum and a cube's place on the sky, as AXIS and WCS components."""

import re
import threading
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.fits.coordinates import celestial_wcs
from drengine.formats.hds.components import cells, string
from drengine.formats.hds.types import characters
from drengine.formats.ndf.arrays import Bounds, read_array, simple_array
from drengine.formats.text import pieces
from drengine.model.dataset import Dataset
from drengine.model.header import Header, card
from drengine.model.sky import Sky, sky_of, velocity_frame_of
from drengine.model.tree import Node, Structure, StructureArray, find
from drengine.model.units import GHZ_PER_WAVENUMBER

_LABEL = "Wavenumber"
_UNIT = "1/cm"
_WCS_WIDTH = 32
_STANDARDS_OF_REST = {"TOPOCENT": "Topocentric", "BARYCENT": "Barycentric", "LSRK": "LSRK"}
_WHEN_AND_WHERE = ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z")
_AST_LOCK = threading.Lock()  # AST keeps global state while it calls back into Python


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
    with _AST_LOCK:
        if sky and len(bounds.shape) == 3:
            dump = _sky_dump(first_per_cm, spacing_per_cm, sky, rest, Header(dataset.header))
        else:
            dump = _frame_set_dump(first_per_cm, spacing_per_cm, bounds.origin[:0:-1], rest)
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
    sink = _Sink()
    Ast.Channel(None, sink, "Full=-1,Comment=0").write(frame_set)
    return sink


def _frame_set_dump(
    first: float, spacing: float, pixel_origin: tuple[int, ...], rest: str
) -> list[str]:
    from starlink import Ast

    frame = Ast.SpecFrame(f"System=WAVN,Unit={_UNIT},StdOfRest={rest}")
    # Shifting before scaling keeps a first channel of zero exactly zero.
    shift = Ast.ShiftMap([first / spacing - 1])
    mapping = Ast.CmpMap(shift, Ast.ZoomMap(1, spacing), True)
    if pixel_origin:
        frame = Ast.CmpFrame(Ast.Frame(len(pixel_origin), "Domain=BOLO"), frame)
        mapping = Ast.CmpMap(Ast.ShiftMap([index - 1.0 for index in pixel_origin]), mapping, False)
    frame_set = Ast.FrameSet(Ast.Frame(len(pixel_origin) + 1, "Domain=GRID"))
    frame_set.addframe(Ast.BASE, mapping, frame)
    sink = _Sink()
    Ast.Channel(None, sink, "Full=-1,Comment=0").write(frame_set)
    return sink
