"""The optional calibration of the spectra: a filter profile, the atmosphere, and the scale."""

import numpy as np
from numpy.typing import NDArray

from drengine.model.bands import FTS2_BANDS_PER_CM
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.quality import Quality
from drengine.recipes.calibration_files import numbers
from drengine.recipes.fts2.curves import is_headed_as_transmission, read_curve
from drengine.recipes.fts2.state import ARRAY_SHAPE, Fts2, is_oracdr_profile
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.spectra.response import ResponseCurve

_PROFILE_STEP = 0.025


class DivideResponse(PixelStage[Fts2, Strip]):
    """Divides by the filter's profile and the atmosphere's transmission, and sets the scale."""

    name = "response"
    parameters = ("calibration", "filter_profile", "transmission", "airmass", "scale", "absolute")
    parts = ("filter profile", "atmosphere")

    def prepare(self, run: Fts2) -> None:
        given, shape = run.calibration, run.signal.pixel_shape
        run.settle(airmass=run.parameters.airmass or mean_airmass(Header(run.dataset.header)))
        parameters, self._curves = run.parameters, []
        if "filter_profile" in given:
            band = run.instrument.filter_band or parameters.band
            if profile := _filter_profile(run, *given["filter_profile"], band):
                self._curves.append(profile)
                if profile.peak > 2 and is_headed_as_transmission(given["filter_profile"][0]):
                    run.context.warn(
                        f"{profile.name} reaches {profile.peak:.3g}, and is taken as a fraction; "
                        "if it is in per cent, head it 'transmission (%)'"
                    )
                self.part_notes["filter profile"] = True
        if "transmission" in given:
            self._curves.append(_transmission(*given["transmission"], parameters.airmass, shape))
            self.part_notes["atmosphere"] = f"airmass {parameters.airmass:g}"
        elif run.given.airmass and not run.corrects_extinction:
            run.context.warn("airmass is ignored, as no transmission is given")
        low, high = parameters.band or (0, 0.5 / run.recording.typical_scan.step)
        for curve in self._curves:
            if not (curve.wavenumber[0] < high and curve.wavenumber[-1] > low):
                raise BadDataError(
                    f"{curve.name} covers {curve.wavenumber[0]:g} to {curve.wavenumber[-1]:g} "
                    f"cm-1, and none of the band from {low:g} to {high:g}"
                )
        self._lacks_factor = np.isnan(numbers(*given["off_axis"])) if "off_axis" in given else None
        self.note = f"scale={parameters.scale}"
        run.unit += " cm" if run.unit and parameters.scale == "density" else ""

    def apply(self, run: Fts2, strip: Strip) -> None:
        gain, results = self._gain(run, strip), strip.results
        if gain is not None and "variance" in results:
            results["variance"] *= np.square(gain, dtype=np.float64)
        for name in results.keys() & {"spectrum", "scan_spectrum"}:
            spectra = results[name] if name == "spectrum" else results[name].swapaxes(0, 1)
            if gain is not None:
                spectra *= gain
            if run.parameters.absolute:
                np.abs(spectra, out=spectra)

    def _gain(self, run: Fts2, strip: Strip) -> NDArray[np.float32] | None:
        """What the spectra are multiplied by, if anything. Flags lanes that it leaves empty."""
        gain, pixels = None, strip.groups.ravel()
        if self._curves or self._lacks_factor is not None:
            response = np.ones((len(run.wavenumber), len(pixels)))
            if self._lacks_factor is not None:
                response[:, self._lacks_factor.ravel()[pixels]] = np.nan
            for curve in self._curves:
                response *= curve.at(run.wavenumber / run.doppler, pixels)
            response = response.reshape(-1, *strip.groups.shape).swapaxes(0, 1)
            strip.flag(np.isnan(np.fmax.reduce(response, axis=1)), Quality.UNCALIBRATED)
            gain = (1 / response).astype(np.float32)
        if run.parameters.scale == "density":
            gain = np.asarray(1 if gain is None else gain, np.float32) / np.float32(
                run.grid.spacing
            )
        return gain


def mean_airmass(header: Header) -> float | None:
    ends = [value for keyword in ("AMSTART", "AMEND") if (value := header.number(keyword))]
    return sum(ends) / len(ends) if ends else header.number("AIRMASS")


def _filter_profile(
    run: Fts2, file: Dataset, name: str, band: tuple[float, ...] | None
) -> ResponseCurve | None:
    shape = run.signal.pixel_shape
    if name not in file:
        return read_curve(file, name, shape)
    values = numbers(file, name)
    if name == "signal" and is_oracdr_profile(file):
        frame = int(np.prod(ARRAY_SHAPE))
        count = min(-(-len(np.trim_zeros(values.ravel(), "b")) // frame), values.size // frame)
        values = values.ravel()[: count * frame].reshape(count, *ARRAY_SHAPE)
        if shape != ARRAY_SHAPE and (first := run.first_bolometer):
            values = values[:, first[0] :, first[1] :][:, : shape[0], : shape[1]]
            if not (values > 0).any():
                run.context.warn(f"{file.name} is not used, as it has none of these bolometers")
                return None
        file = Dataset({name: values}, source=file.source)
        own_bands = [
            edges
            for edges in FTS2_BANDS_PER_CM.values()
            if count == round((edges[1] - edges[0]) / _PROFILE_STEP) + 1
        ]
        if own_bands and band in FTS2_BANDS_PER_CM.values() and band != own_bands[0]:
            raise BadDataError(f"the filter profile {file.name} is for the other filter's band")
        band = own_bands[0] if own_bands else band
    axis = band[0] + _PROFILE_STEP * np.arange(len(np.atleast_1d(values))) if band else None
    return read_curve(file, name, shape, axis)


def _transmission(
    file: Dataset, name: str, airmass: float | None, shape: tuple[int, ...]
) -> ResponseCurve:
    if airmass is None:
        raise BadParameterError(
            "transmission needs airmass, and the header has no AMSTART or AIRMASS"
        )
    curve = read_curve(file, name, shape)
    if curve.peak > 1.001:
        raise BadDataError(
            f"the transmission in {file.name} exceeds 1: give fractions, or if it is in per cent, "
            "head it 'transmission (%)'"
        )
    return curve.to_the_power(airmass)
