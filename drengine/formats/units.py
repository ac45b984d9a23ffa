"""Units that other programs state for positions, times and wavenumbers."""

import re
import unicodedata
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.errors import BadDataError

_METRE = "(m|met(er|re)s?)"
_SECOND = "(s|secs?|seconds?)"
_MICRO = "(u|\N{GREEK SMALL LETTER MU}|micro)"

# The spellings of each unit and its size, by the unit that is used in memory.
_SIZES = {
    "cm": {
        _METRE: Fraction(100),
        f"(c|centi){_METRE}": Fraction(1),
        f"(m|milli){_METRE}": Fraction(1, 10),
        f"{_MICRO}{_METRE}|microns?|mum": Fraction(1, 10**4),
        f"(n|nano){_METRE}": Fraction(1, 10**7),
        "å|angstroms?": Fraction(1, 10**8),
        "in|inch|inches": Fraction(254, 100),
    },
    "s": {
        "min|minutes?": Fraction(60),
        _SECOND: Fraction(1),
        f"(m|milli){_SECOND}": Fraction(1, 10**3),
        f"{_MICRO}{_SECOND}": Fraction(1, 10**6),
        f"(n|nano){_SECOND}": Fraction(1, 10**9),
    },
    "cm-1": {
        r"1?/cm|cm(\^|\*\*)?-1": Fraction(1),
        r"1?/m|m(\^|\*\*)?-1": Fraction(1, 100),
        **{
            f"{prefix}hz": Fraction(10**power, 29_979_245_800)
            for prefix, power in {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}.items()
        },
    },
}

STANDARD = {"position": "cm", "time": "s", "position_time": "s", "wavenumber": "cm-1"}
"""The unit in memory of each array that has a fixed one."""


def size(unit: str, standard: str) -> Fraction | None:
    """How many of a `standard` unit make one `unit`, if it is a known unit of that kind."""
    folded = unicodedata.normalize("NFKC", unit).strip().lower().replace("\N{MINUS SIGN}", "-")
    sizes = _SIZES[standard].items()
    return next((size for spelling, size in sizes if re.fullmatch(spelling, folded)), None)


def converted(values: NDArray[Any], unit: str, wanted: str, what: str) -> NDArray[Any]:
    """Values that are in `unit`, in the `wanted` one."""
    for standard in _SIZES:
        if (have := size(unit, standard)) and (want := size(wanted, standard)):
            if (ratio := have / want) == 1:
                return values
            with np.errstate(over="ignore"):
                return values.astype(np.float64) * ratio.numerator / ratio.denominator
    raise BadDataError(
        f"{what} is in {unit!r}, which cannot be converted to {wanted}: "
        f"give the values in {wanted}, and state that unit"
    )
