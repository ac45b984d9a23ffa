"""One spectrum to stand for a whole product."""

from dataclasses import replace
from typing import Any

import numpy as np

from drengine.look.subject import Subject
from drengine.model.dataset import Dataset
from drengine.model.header import card, with_cards


def representative_spectrum(subject: Subject) -> Dataset:
    """That of the brightest pixel, over the band and a margin."""
    result = subject.result
    place = tuple(map(int, np.unravel_index(subject.brightest_pixel, subject.shape or (1,))))
    first, stop = np.searchsorted(result["wavenumber"], subject.shown_range)
    column: Any = (slice(first, stop + 1), *place[: len(subject.shape)])
    arrays = {"wavenumber": result["wavenumber"][column[0]]}
    arrays |= {name: result[name][column] for name in ("spectrum", "variance") if name in result}
    for name in result.arrays.keys() & {"quality", "resolution", "ra", "dec"}:
        if result[name].shape == subject.shape:
            arrays[name] = np.asarray(result[name][column[1:]])
    cards = {
        "PRODUCT": card("PRODUCT", "rsp", "Pipeline product"),
        "RSPPIXEL": card("RSPPIXEL", " ".join(map(str, place)), "Which pixel, from 0"),
    }
    units = {name: unit for name, unit in result.units.items() if name in arrays}
    header = with_cards(result.header, cards)
    return replace(
        result,
        arrays=arrays,
        units=units,
        header=header,
        origin=None,
        extensions={},
        remainder=None,
    )
