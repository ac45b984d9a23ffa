"""What an FTS-2 header says about the stage and the filter."""

import re
from dataclasses import dataclass

from drengine.model.errors import BadDataError
from drengine.model.header import Header
from drengine.model.parameters import Parameters

FILTER_BANDS = {"850": (11.220, 12.395), "450": (21.629, 23.105)}
"""In cm-1, by the filter's name."""
ARRAY_SHAPE = (40, 32)

_OPD_CM_PER_STAGE_MM = 0.4
_STAGE_CENTRE_MM = 228.0
_EARLY_STAGE_CENTRE_MM = 225.0
_STAGE_MOVED = "201305"


@dataclass(frozen=True)
class Instrument:
    """OPD in cm is `opd_factor * (position - stage_centre)`."""

    is_fts2: bool
    stage_centre: float
    opd_factor: float
    position_unit: str
    filter_band: tuple[float, float] | None
    airmass: float | None

    def settle(self, parameters: Parameters) -> Parameters:
        """Fill in the parameters that were left to the header."""
        facts = {
            "stage_centre": self.stage_centre,
            "opd_factor": self.opd_factor,
            "band": self.filter_band,
            "airmass": self.airmass,
            "phase_degree": 1 if self.is_fts2 else 2,
        }
        unset = {name: fact for name, fact in facts.items() if getattr(parameters, name) is None}
        return parameters.model_copy(update=unset)

    def describe_range(self, low_cm: float, high_cm: float) -> str:
        """A range of OPD as the positions that the user knows it by."""
        low, high = (self.stage_centre + opd_cm / self.opd_factor for opd_cm in (low_cm, high_cm))
        return f"the positions run from {low:g} to {high:g} {self.position_unit}".rstrip()


def recognise(header: Header, parameters: Parameters) -> Instrument:
    in_beam, mode = header.text("INBEAM").lower(), header.text("FTS_MODE").upper()
    centre = header.number("FTS_CNTR")
    is_fts2 = "fts2" in in_beam or bool(mode) or centre is not None
    if mode == "STEPINT":
        raise BadDataError("FTS_MODE is STEPINT, and only continuous scans (FSCAN) can be reduced")
    if is_fts2 and re.search(r"\bpol", in_beam):
        raise BadDataError(f"INBEAM is '{in_beam}': the polarimeter modulates the interferograms")
    if centre is None:
        date = re.sub(r"\D", "", header.text("UTDATE") or header.text("DATE-OBS"))
        early = len(date) >= 8 and date < _STAGE_MOVED
        centre = (_EARLY_STAGE_CENTRE_MM if early else _STAGE_CENTRE_MM) if is_fts2 else 0.0
    factor = parameters.opd_factor or (_OPD_CM_PER_STAGE_MM if is_fts2 else 1.0)
    return Instrument(
        is_fts2,
        centre if parameters.stage_centre is None else parameters.stage_centre,
        factor,
        "cm" if factor == 1 else "mm" if is_fts2 else "",
        FILTER_BANDS.get(_filter_name(header)) if is_fts2 else None,
        _airmass(header),
    )


def _filter_name(header: Header) -> str:
    if header.text("FILTER")[:3] in FILTER_BANDS:
        return header.text("FILTER")[:3]
    if wavelength_m := header.number("WAVELEN"):
        return f"{50 * round(wavelength_m / 50e-6)}"
    return {"s8": "850", "s4": "450"}.get(header.text("SUBARRAY")[:2].lower(), "")


def _airmass(header: Header) -> float | None:
    ends = [value for keyword in ("AMSTART", "AMEND") if (value := header.number(keyword))]
    return sum(ends) / len(ends) if ends else header.number("AIRMASS")
