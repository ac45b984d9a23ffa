"""What an FTS-2 header says about the stage and the filter."""

import re

from drengine.model.bands import FTS2_BANDS_PER_CM
from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.model.units import FTS2_OPD_CM_PER_STAGE_MM
from drengine.recipes.fts2.state import Fts2, Instrument, date_digits
from drengine.recipes.stage import Stage

_STAGE_CENTRE_MM = 228.0
_EARLY_STAGE_CENTRE_MM = 225.0
_STAGE_MOVED = "201305"
_OPUS_WINDOWS = {
    "BX": "none",
    "TR": "bartlett",
    "HG": "hamming",
    "B3": "blackman_harris_3",
    "B4": "blackman_harris_4",
    "NBW": "norton_beer_weak",
    "NBM": "norton_beer_medium",
    "NBS": "norton_beer_strong",
}
_OPUS_PHASES = {"ML": "mertz", "MS": "mertz", "PW": "magnitude", "NO": "none"}


class ReadHeader(Stage[Fts2]):
    """Takes the stage's centre, the scale of OPD and the band from an FTS-2 header."""

    name = "FTS-2 header"
    parameters = ("stage_centre", "opd_factor", "band")

    def prepare(self, run: Fts2) -> None:
        header, given = Header(run.dataset.header), run.parameters
        self.ran = from_fts2 = header.is_fts2
        _check_mode(header, from_fts2)
        centre = stage_centre_mm(header) if from_fts2 else 0.0
        centre = centre if given.stage_centre is None else given.stage_centre
        factor = given.opd_factor or (FTS2_OPD_CM_PER_STAGE_MM if from_fts2 else 1.0)
        unit = "cm" if factor == 1 else "mm" if from_fts2 else ""
        unit = unit or run.dataset.units.get("position", "").removeprefix("cm")
        filter_band = FTS2_BANDS_PER_CM.get(run.waveband) if from_fts2 else None
        run.instrument = Instrument(from_fts2, centre, factor, unit, filter_band)
        run.settle(stage_centre=centre, opd_factor=factor, band=given.band or filter_band)
        if from_fts2:
            self.note = f"stage centre {centre:g} {unit}"
            if band := run.parameters.band:
                self.note += f", band {band[0]:g} to {band[1]:g} cm-1"
            run.say(f"FTS-2 header: {self.note}")
        if header.text("ORIGIN") == "Bruker OPUS":
            _say_opus_settings(header, run)


def _check_mode(header: Header, from_fts2: bool) -> None:
    in_beam = header.text("INBEAM").lower()
    if header.text("FTS_MODE").upper() == "STEPINT":
        raise BadDataError("FTS_MODE is STEPINT, and only continuous scans (FSCAN) can be reduced")
    if from_fts2 and re.search(r"\bpol", in_beam):
        raise BadDataError(f"INBEAM is '{in_beam}': the polarimeter modulates the interferograms")


def _say_opus_settings(header: Header, run: Fts2) -> None:
    if (low := header.number("LFL") or 0) > 0 and (high := header.number("HFL") or 0) > low:
        run.settle(band=run.given.band or (low * (1 + 1e-9), high * (1 - 1e-9)))
    window, phase = _OPUS_WINDOWS.get(header.text("APF")), _OPUS_PHASES.get(header.text("PHZ"))
    if window and phase and (window, phase) != (run.given.apodization, run.given.phase):
        run.say(f"OPUS itself used apodization={window} phase={phase}")


def stage_centre_mm(header: Header) -> float:
    if (stated := header.number("FTS_CNTR")) is not None:
        return stated
    date = date_digits(header)
    return _EARLY_STAGE_CENTRE_MM if len(date) >= 8 and date < _STAGE_MOVED else _STAGE_CENTRE_MM
