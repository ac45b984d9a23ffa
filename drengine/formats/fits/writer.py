"""From a dataset to FITS."""

import io
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drengine.formats import text
from drengine.formats.fits import cards, coordinates
from drengine.formats.fits.own_arrays import MANIFEST_NAME, FitsManifest, as_image, list_arrays
from drengine.formats.manifest import FORMAT_VERSION
from drengine.model.dataset import Dataset


def write(dataset: Dataset, file: BinaryIO, _name: str) -> None:
    """Write the spectrum or signal as the primary HDU, then each other array and the manifest."""
    from astropy.io import fits

    arrays = {name: np.asarray(values) for name, values in dataset.arrays.items()}
    entries = list_arrays(arrays)
    units = {name: coordinates.standard_unit(unit) for name, unit in dataset.units.items()}
    main = next((name for name in ("spectrum", "signal") if name in arrays), None)

    hdus = [] if main else [fits.PrimaryHDU()]
    for name in sorted(arrays, key=lambda name: name != main):
        hdu = (fits.PrimaryHDU if name == main else fits.ImageHDU)(as_image(arrays[name]))
        hdu.header["EXTNAME"] = entries[name].component
        if units.get(name):
            hdu.header["BUNIT"] = units[name]
        hdu.header.update(_wcs(name, arrays, dataset.origin))
        hdus.append(hdu)

    primary = hdus[0].header
    primary[MANIFEST_NAME] = (FORMAT_VERSION, "format version")
    primary["NEXTEND"] = (len(hdus), "number of extensions")
    for card in _shown_cards(dataset):
        primary.append(fits.Card.fromstring(card), useblanks=False, end=True)
    written = text.pieces(primary.tostring(endcard=False, padding=False), text.CARD_LENGTH)
    manifest = FitsManifest.describing(
        dataset,
        arrays=entries,
        header=dataset.header,
        header_fingerprint=cards.fingerprint(written),
        standard_units=units,
    )
    hdus.append(fits.ImageHDU(np.frombuffer(manifest.to_json().encode(), "u1"), name=MANIFEST_NAME))

    content = io.BytesIO()  # astropy would reopen a real file by name, and reword its errors
    fits.HDUList(hdus).writeto(content, output_verify="exception")
    file.write(content.getbuffer())


def _wcs(
    name: str, arrays: dict[str, NDArray[Any]], origin: tuple[int, ...] | None
) -> dict[str, Any]:
    if name not in ("spectrum", "variance") or not {"spectrum", "wavenumber"} <= set(arrays):
        return {}
    if arrays[name].dtype.kind not in "iuf" or arrays[name].shape != arrays["spectrum"].shape:
        return {}
    return coordinates.spectral_wcs(arrays["wavenumber"], arrays[name].shape, origin)


def _shown_cards(dataset: Dataset) -> list[str]:
    """The input's header, then the history."""
    lines = (line for record in dataset.history for line in text.history_lines(record))
    history = text.commentary("HISTORY", lines)
    return coordinates.with_both_forms(cards.portable([*dataset.header, *history]))
