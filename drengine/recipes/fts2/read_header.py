"""What an FTS-2 header says about the stage and the filter."""

import re

from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.recipes.fts2.state import FILTER_BANDS, Fts2, Instrument
from drengine.recipes.stage import Stage

_OPD_CM_PER_STAGE_MM = 0.4
_STAGE_CENTRE_MM = 228.0
_EARLY_STAGE_CENTRE_MM = 225.0
_STAGE_MOVED = "201305"


class ReadHeader(Stage[Fts2]):
    """Takes the stage's centre, the scale of OPD and the band from an FTS-2 header."""

    name = "FTS-2 header"
    parameters = ("stage_centre", "opd_factor", "band")

    def prepare(self, run: Fts2) -> None:
        header, given = Header(run.dataset.header), run.parameters
        self.ran = is_fts2 = _is_fts2(header)
        if (given.opd_factor or 1) < 0.5 and run.dataset.units.get("position") == "cm":
            run.context.warn(
                f"the positions have a unit, so they were read as cm, and opd_factor="
                f"{given.opd_factor:g} applies to those; a Michelson mirror's is 2"
            )
        centre = _stage_centre_mm(header) if is_fts2 else 0.0
        centre = centre if given.stage_centre is None else given.stage_centre
        factor = given.opd_factor or (_OPD_CM_PER_STAGE_MM if is_fts2 else 1.0)
        unit = "cm" if factor == 1 else "mm" if is_fts2 else ""
        filter_band = FILTER_BANDS.get(_filter_name(header)) if is_fts2 else None
        run.instrument = Instrument(is_fts2, centre, factor, unit, filter_band)
        run.settle(stage_centre=centre, opd_factor=factor, band=given.band or filter_band)
        if is_fts2:
            self.note = f"stage centre {centre:g} {unit}"
            if band := run.parameters.band:
                self.note += f", band {band[0]:g} to {band[1]:g} cm-1"
            run.say(f"FTS-2 header: {self.note}")


def _is_fts2(header: Header) -> bool:
    in_beam, mode = header.text("INBEAM").lower(), header.text("FTS_MODE").upper()
    is_fts2 = "fts2" in in_beam or bool(mode) or header.number("FTS_CNTR") is not None
    if mode == "STEPINT":
        raise BadDataError("FTS_MODE is STEPINT, and only continuous scans (FSCAN) can be reduced")
    if is_fts2 and re.search(r"\bpol", in_beam):
        raise BadDataError(f"INBEAM is '{in_beam}': the polarimeter modulates the interferograms")
    return is_fts2


def _stage_centre_mm(header: Header) -> float:
    if (stated := header.number("FTS_CNTR")) is not None:
        return stated
    date = re.sub(r"\D", "", header.text("UTDATE") or header.text("DATE-OBS"))
    return _EARLY_STAGE_CENTRE_MM if len(date) >= 8 and date < _STAGE_MOVED else _STAGE_CENTRE_MM


def _filter_name(header: Header) -> str:
    if header.text("FILTER")[:3] in FILTER_BANDS:
        return header.text("FILTER")[:3]
    if wavelength_m := header.number("WAVELEN"):
        return f"{50 * round(wavelength_m / 50e-6)}"
    return {"s8": "850", "s4": "450"}.get(header.text("SUBARRAY")[:2].lower(), "")
