"""Writes NDFs as SCUBA-2 does: DELTA-compressed along time, with 16-bit differences."""

import io

import numpy as np

from drengine.formats import hds, ndf
from drengine.model.tree import Structure, bad_value

_VALUE, _REPEATED_VALUE, _LARGEST_DIFFERENCE = 32767, 32766, 32762


def write_compressed(dataset, path):
    """NaN in the signal is stored as the bad value."""
    plain = io.BytesIO()
    ndf.write(dataset, plain, path.stem)
    plain.seek(0)
    components = dict(hds.read(plain).root.components)
    origin = components["DATA_ARRAY"].components["ORIGIN"]
    components["DATA_ARRAY"] = Structure("ARRAY", _parts(dataset["signal"]) | {"ORIGIN": origin})
    more = dict(components["MORE"].components)
    del more["DRENGINE"]
    components["MORE"] = Structure("EXT", more)
    with path.open("w+b") as file:
        hds.write(file, path.stem, Structure("NDF", components))
    return path


def _parts(signal):
    bad = bad_value(np.dtype(np.int32))
    rows = np.where(np.isnan(signal), bad, signal).astype(np.int64).reshape(len(signal), -1).T
    lists = {"DATA": [], "VALUE": [], "REPEAT": []}
    for row in np.ascontiguousarray(rows):
        codes, values, repeats = [_REPEATED_VALUE], row[:1], [len(row)]
        if np.ptp(row):
            differences = np.diff(row, prepend=bad)
            is_whole = (np.abs(differences) > _LARGEST_DIFFERENCE) | (row == bad)
            is_whole |= np.r_[True, row[:-1] == bad]
            codes, values, repeats = np.where(is_whole, _VALUE, differences), row[is_whole], []
        for pieces, piece in zip(lists.values(), (codes, values, repeats), strict=True):
            pieces.append(np.asarray(piece, np.int64))
    parts = {"VARIANT": np.array(b"DELTA")}
    parts |= {"ZAXIS": np.array(signal.ndim, np.int32), "ZDIM": np.array(len(signal), np.int32)}
    for name, pieces in lists.items():
        if len(whole := np.concatenate(pieces)):
            parts[name] = whole.astype(np.int16 if name == "DATA" else np.int32)
            firsts = np.cumsum([0, *map(len, pieces[:-1])], dtype=np.int32)
            parts[f"FIRST_{name}"] = firsts.reshape(signal.shape[1:])
    return parts
