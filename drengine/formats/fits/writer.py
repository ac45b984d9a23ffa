"""From a dataset to FITS."""

from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drengine.formats import text
from drengine.formats.fits import cards, checksums, coordinates, hipe_writer
from drengine.formats.fits.hdus import BLOCK_BYTES
from drengine.formats.fits.own_arrays import MANIFEST_NAME, FitsManifest, as_image, list_arrays
from drengine.formats.manifest import FORMAT_VERSION
from drengine.model.arrays import as_array
from drengine.model.dataset import Dataset
from drengine.model.pixel_sky import pixel_shape, sky_keywords, with_sky_in_header
from drengine.model.sky import sky_of, velocity_frame_of
from drengine.runtime.spilled import slabs

_BEAM = ("BMAJ", "BMIN", "BPA")


def write(dataset: Dataset, file: BinaryIO, stem: str) -> None:
    """Write the spectrum or signal as the primary HDU, then each other array and the manifest.

    For NAME.hipe.fits, HIPE's tables come first, and the primary HDU is empty.
    """
    from astropy.io import fits

    arrays = {name: as_array(values) for name, values in dataset.arrays.items()}
    entries = list_arrays(arrays)
    units = {name: coordinates.standard_unit(unit) for name, unit in dataset.units.items()}
    main = next((name for name in ("spectrum", "signal") if name in arrays), None)

    product = hipe_writer.product_of(dataset) if stem.lower().endswith(".hipe") else None
    if product:
        main = None
        entries = {
            name: entry.model_copy(update={"component": f"{MANIFEST_NAME}_{entry.component}"[:68]})
            for name, entry in entries.items()
        }

    dataset = with_sky_in_header(dataset)
    carried = sky_keywords(dataset)

    hdus = [] if main else [fits.PrimaryHDU()]
    images: list[NDArray[Any] | None] = [None] * len(hdus)
    for name in sorted(arrays, key=lambda name: name != main):
        images.append(as_image(arrays[name]))
        hdu = (fits.PrimaryHDU if name == main else fits.ImageHDU)(_stand_in(images[-1]))
        hdu.header["EXTNAME"] = entries[name].component
        if units.get(name):
            hdu.header["BUNIT"] = units[name]
        keywords = _wcs(name, arrays, dataset)
        if carried and _is_of_the_pixels(arrays[name], pixel_shape(dataset)):
            keywords = (keywords or coordinates.plain_axes(arrays[name].ndim)) | carried
        hdu.header.update(keywords)
        hdus.append(hdu)

    primary = hdus[0].header
    primary[MANIFEST_NAME] = (FORMAT_VERSION, "format version")
    primary["NEXTEND"] = (len(hdus) + (len(product) if product else 0), "number of extensions")
    for card in _shown_cards(dataset):
        if not (cards.keyword(card) in _BEAM and cards.keyword(card) in primary):
            primary.append(fits.Card.fromstring(card), useblanks=False, end=True)
    if product:
        primary.update(product.primary_keywords())
    written = text.pieces(primary.tostring(endcard=False, padding=False), text.CARD_LENGTH)
    manifest = FitsManifest.describing(
        dataset,
        arrays=entries,
        header=dataset.header,
        header_fingerprint=cards.fingerprint(written),
        standard_units=units,
    )
    images.append(np.frombuffer(manifest.to_json().encode(), "u1"))
    hdus.append(fits.ImageHDU(images[-1], name=MANIFEST_NAME))

    fits.HDUList(hdus).verify("exception")
    ours = ((hdu.header, image) for hdu, image in zip(hdus, images, strict=True))
    for header, image in chain([next(ours)], product or (), ours):
        _write_hdu(file, header, image)


def _write_hdu(file: BinaryIO, header: Any, image: NDArray[Any] | None) -> None:
    """The header goes in last, once the sum of the data is known."""
    header.append(("CHECKSUM", checksums.BLANK_CHECKSUM), useblanks=False, end=True)
    header.append(("DATASUM", "0"), useblanks=False, end=True)
    start, total = file.tell(), checksums.RunningSum()
    file.write(header.tostring().encode())
    if image is not None:
        _write_image(file, image, bool(header.get("BZERO")), total)
    header["DATASUM"], end = str(total.value), file.tell()
    header["CHECKSUM"] = checksums.checksum_of(header.tostring().encode(), total.value)
    file.seek(start)
    file.write(header.tostring().encode())
    file.seek(end)


def _stand_in(image: NDArray[Any] | None) -> NDArray[Any] | None:
    """Takes no memory, and has astropy make the header. Its own writer would copy the whole."""
    return None if image is None else np.broadcast_to(np.zeros((), image.dtype), image.shape)


def _write_image(
    file: BinaryIO, image: NDArray[Any], is_offset: bool, total: checksums.RunningSum
) -> None:
    for _, slab in slabs(image):
        stored = slab.astype(slab.dtype.newbyteorder(">"), order="C").view(np.uint8).ravel()
        if is_offset:  # BZERO stands for turning over the sign bit
            stored[:: slab.itemsize] ^= 0x80
        total.add(stored)
        file.write(stored.data)
    file.write(bytes(-image.nbytes % BLOCK_BYTES))


def _wcs(name: str, arrays: dict[str, NDArray[Any]], dataset: Dataset) -> dict[str, Any]:
    start, _, rest = name.partition("_")
    if start in dataset.parts:
        part = dataset.part(start)
        return _wcs(rest, {key: as_array(one) for key, one in part.items()}, part)
    values, sky = arrays[name], sky_of(dataset)
    if name == "wavenumber" or values.dtype.kind not in "iuf":
        return {}
    if not {"spectrum", "wavenumber"} <= set(arrays) or values.shape != arrays["spectrum"].shape:
        is_map = sky and values.ndim > 1 and values.shape[-2:] == sky.shape
        return coordinates.celestial_wcs(sky) if sky and is_map else {}
    keywords = coordinates.spectral_wcs(arrays["wavenumber"], values.shape, dataset.origin)
    if keywords:
        keywords["SPECSYS"] = velocity_frame_of(dataset)
    if keywords and sky and values.ndim == 3:
        return coordinates.on_the_sky(keywords, sky)
    return keywords


def _is_of_the_pixels(values: NDArray[Any], shape: tuple[int, ...]) -> bool:
    """Complex numbers and text gain an axis in an image."""
    return values.dtype.kind in "iuf" and values.shape[-2:] == shape


def _shown_cards(dataset: Dataset) -> list[str]:
    """The input's header, then the history."""
    lines = (line for record in dataset.history for line in text.history_lines(record))
    history = text.commentary("HISTORY", lines)
    return coordinates.with_both_forms(cards.portable([*dataset.header, *history]))
