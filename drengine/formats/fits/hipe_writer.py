"""SPIRE's spectra in the layout of Herschel's HIPE, for the scripts that users already have."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.fits.coordinates import standard_unit
from drengine.model.bands import SPIRE_BANDS_GHZ
from drengine.model.dataset import Dataset
from drengine.model.sky import velocity_frame_of
from drengine.model.spectra import recorded
from drengine.model.units import GHZ_PER_WAVENUMBER

_PACKAGE = "herschel.spire.ia.dataset"
_ROW = np.dtype(
    [("wave", ">f8"), ("flux", ">f8"), ("error", ">f8"), ("mask", ">i4"), ("numScans", ">i4")]
)
_MASTER_BIT = 1
_SSW_STARTS_GHZ = SPIRE_BANDS_GHZ["ssw"][0]


def product_of(dataset: Dataset) -> "Product | None":
    """None unless it holds the spectra of SPIRE's detectors."""
    listed = dataset.part("list") if "list" in dataset.parts else dataset
    is_spires = recorded(listed).get("recipe") == "spire" or "detector" in listed
    is_listed = "spectrum" in listed and "wavenumber" in listed and "sky_grid" not in listed
    return Product(listed) if is_spires and is_listed else None


class Product:
    """What follows the primary: for each pointing an empty image, then its detectors' tables."""

    def __init__(self, listed: Dataset) -> None:
        self._listed, self._ghz = listed, GHZ_PER_WAVENUMBER * listed["wavenumber"]
        shape, record = listed["spectrum"].shape[1:], listed.provenance
        pointings = record.sizes.get("pointings", 1) if record else 1
        self._shape = pointings, int(np.prod(shape)) // pointings
        self._flux = self._cube("spectrum")
        self._has_values = np.isfinite(self._flux)
        self._detectors = [np.flatnonzero(one) for one in self._has_values.any(axis=0)]

    def __len__(self) -> int:
        return sum(1 + len(one) for one in self._detectors)

    def primary_keywords(self) -> dict[str, Any]:
        is_point = self._listed.units.get("spectrum") == "Jy"
        kind = "PointSourceSpectrum" if is_point else "DetectorSpectrum"
        window = recorded(self._listed).get("apodization", "none")
        is_lsr = velocity_frame_of(self._listed) == "LSRK"
        keywords = {
            "HCSS____": 5,
            "CLASS___": f"{_PACKAGE}.Spectrometer{kind}",
            "TYPE": "SPSS" if is_point else "SDS",
            "MSKMSTR": _MASTER_BIT,
        }
        if self._listed.provenance:
            keywords["SPECSYS"] = "LSRk" if is_lsr else "TOPOCENT"
            keywords["APODNAME"] = "unapod" if window == "none" else window
        return keywords | _children(np.cumsum([1] + [1 + len(one) for one in self._detectors])[:-1])

    def __iter__(self) -> Iterator[tuple[Any, NDArray[Any] | None]]:
        from astropy.io import fits

        place, names, error = 1, self._names(), np.sqrt(self._cube("variance"))
        for pointing, detectors in enumerate(self._detectors):
            header = fits.ImageHDU(name=f"{pointing:04}").header
            header["CLASS___"] = f"{_PACKAGE}.SpireSpectrumCompositeDataset"
            header.update({"COUNT": pointing, "SCNNUM": 0, "SCNDIR": "all"})
            header.update(_children(place + 1 + np.arange(len(detectors))))
            yield header, None
            for detector in detectors.tolist():
                yield self._table(names[detector], (pointing, detector), error)
            place += 1 + len(detectors)

    def _table(
        self, name: str, at: tuple[int, int], error: NDArray[Any]
    ) -> tuple[Any, NDArray[Any]]:
        from astropy.io import fits

        known = np.flatnonzero(self._has_values[:, *at])
        band = slice(known[0], known[-1] + 1)
        rows = np.zeros(band.stop - band.start, _ROW)
        rows["wave"], rows["flux"] = self._ghz[band], self._flux[band, *at]
        rows["error"], rows["mask"] = error[band, *at], _MASTER_BIT * ~self._has_values[band, *at]
        rows["numScans"] = np.nan_to_num(self._map("scan_count")[at])
        header = fits.BinTableHDU(rows[:0], name=name).header
        unit = standard_unit(self._listed.units.get("spectrum", ""))
        header.update({"NAXIS2": len(rows), "TUNIT1": "GHz", "TUNIT2": unit, "TUNIT3": unit})
        header.update({"CLASS___": f"{_PACKAGE}.SpireSpectrum1d", "CHNLNAME": name})
        header.update({"WAVEUNIT": "GHz", "WAVEDESC": "Frequency"})
        scales = {"RA": ("ra", 1), "DEC": ("dec", 1), "ACTRES": ("resolution", GHZ_PER_WAVENUMBER)}
        for keyword, (array, scale) in scales.items():
            if np.isfinite(value := scale * self._map(array)[at]):
                header[keyword] = float(value)
        if "quality" in self._listed:
            header["QUALITY"] = int(self._map("quality")[at]), "drengine's flags"
        return header, rows.view(np.uint8)

    def _names(self) -> list[str]:
        """Without their own, each is called by its array and its place in the input."""
        names = self._listed.arrays.get("detector", np.empty(0))
        if names.dtype.kind in "SU" and names.size == self._shape[1]:
            return [
                re.sub(r"[^!-~]+", "_", one.strip())[:68] or "UNNAMED"
                for one in names.astype(str).flat
            ]
        is_lit = self._has_values.any(axis=1)
        middles_ghz = self._ghz @ is_lit / is_lit.sum(axis=0).clip(1)
        return [
            f"{'SLW' if one < _SSW_STARTS_GHZ else 'SSW'}{n}" for n, one in enumerate(middles_ghz)
        ]

    def _cube(self, name: str) -> NDArray[Any]:
        """(channel, pointing, detector)."""
        values = np.asarray(self._listed.arrays.get(name, np.nan))
        return np.broadcast_to(values, self._listed["spectrum"].shape).reshape(-1, *self._shape)

    def _map(self, name: str) -> NDArray[Any]:
        values = self._listed.arrays.get(name, np.nan)
        return np.broadcast_to(values, self._listed["spectrum"].shape[1:]).reshape(self._shape)


def _children(places: NDArray[Any]) -> dict[str, int]:
    return {"DSETS___": len(places)} | {f"DS_{n}": int(one) for n, one in enumerate(places)}
