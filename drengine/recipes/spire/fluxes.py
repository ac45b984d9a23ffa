"""From volts per GHz to the sky's brightness or flux: sections 3.5 and 4.1 of the paper."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.spire.calibration import ARRAY_BANDS_GHZ, Calibration
from drengine.recipes.spire.observation import LOW_RESOLUTION_CM, Observation, mean_of
from drengine.steps.spectra.planck import planck

_SI_PER_RADIANCE = 1e-3 / (1e9 * GHZ_PER_WAVENUMBER)
_BRIGHTNESS_UNIT = "W m-2 Hz-1 sr-1"


class Fluxes:
    """Each step runs if its tables and temperatures are there. `steps` says which do."""

    def __init__(
        self, observation: Observation, calibration: Calibration, parameters: Parameters
    ) -> None:
        self._observation, self._calibration = observation, calibration
        self._parameters = parameters
        has_response, is_point = "telescope_rsrf" in calibration, parameters.source == "point"
        if is_point and not (has_response and "point_conversion" in calibration):
            raise BadDataError(
                "source=point needs telescope_rsrf and point_conversion in the calibration"
            )
        is_low = observation.grid.long * observation.grid.step_cm <= LOW_RESOLUTION_CM
        has_band = bool("band_low" in calibration or parameters.band or parameters.array)
        has_efficiency = has_response and "feedhorn_efficiency" in calibration
        has_bump = is_low and "low_resolution_correction" in calibration
        self.steps = {
            "out-of-band removal": has_band,
            "instrument emission": "instrument_rsrf" in calibration,
            "extended-source response": has_response,
            "telescope emission": has_response and "emissivity" in calibration,
            "feedhorn efficiency": has_efficiency and not is_point,
            "point-source conversion": is_point,
            "low-resolution correction": has_bump and is_point,
        }
        if self.steps["instrument emission"]:
            self._instrument_k = self._instrument_temperatures_k()
        if self.steps["telescope emission"]:
            self._mirrors_k = self._kelvin("m1_temperature"), self._kelvin("m2_temperature")
        volts = observation.dataset.units.get("signal", "V")
        self.unit = "Jy" if is_point else _BRIGHTNESS_UNIT if has_response else f"{volts} GHz-1"
        self._frequency_ghz = GHZ_PER_WAVENUMBER * observation.grid.wavenumber

    def channels(self, detector: int) -> slice:
        """Those in a detector's band."""
        calibration, parameters = self._calibration, self._parameters
        lows, highs = calibration.values("band_low", 0), calibration.values("band_high", np.inf)
        limits = [(lows[detector], highs[detector])]
        if parameters.band:
            limits.append(tuple(GHZ_PER_WAVENUMBER * np.array(parameters.band)))
        if parameters.array and "band_low" not in calibration:
            limits.append(ARRAY_BANDS_GHZ[parameters.array])
        first = np.searchsorted(self._frequency_ghz, max(low for low, _ in limits))
        stop = np.searchsorted(self._frequency_ghz, min(high for _, high in limits), "right")
        return slice(int(first), int(max(first, stop)))

    def of(self, detector: int, scans: np.typing.NDArray[np.int64], volts: Floats) -> Floats:
        """From (channel, scan) spectra, which are cut to the detector's band."""
        channels, steps = self.channels(detector), self.steps
        own_ghz = self._frequency_ghz[channels] * self._observation.doppler

        def curve(name: str) -> Floats:
            return self._calibration.curve(name, detector, own_ghz)[:, np.newaxis]

        def glow(kelvin: float | Floats) -> Floats:
            return _SI_PER_RADIANCE * planck(own_ghz[:, np.newaxis] / GHZ_PER_WAVENUMBER, kelvin)

        values = volts[channels]
        # A response carries the fringes' sign. Without one, the band is made positive.
        is_signed = steps["instrument emission"] or steps["extended-source response"]
        if not is_signed and volts.sum() < 0:
            values = -values
        if steps["instrument emission"]:
            values = values - glow(self._instrument_k[scans]) * curve("instrument_rsrf")
        if steps["extended-source response"]:
            values = values / _nonzero(curve("telescope_rsrf"))
        if steps["telescope emission"]:
            emissivity, (primary_k, secondary_k) = curve("emissivity"), self._mirrors_k
            correction = self._calibration.values("emissivity_correction", 1)[detector]
            reflected = (1 - emissivity) * correction * glow(primary_k)
            values = values - emissivity * (reflected + glow(secondary_k))
        if steps["feedhorn efficiency"]:
            values = values / _nonzero(curve("feedhorn_efficiency"))
        if steps["point-source conversion"]:
            values = values * curve("point_conversion")
        if steps["low-resolution correction"]:
            values = values + curve("low_resolution_correction")
        return values

    def _instrument_temperatures_k(self) -> Floats:
        """For each scan: its own mean, if there is a reading for every sample."""
        observation, mean_k = self._observation, self._kelvin("instrument_temperature")
        readings_k = observation.dataset["instrument_temperature"]
        if readings_k.shape != observation.time_s.shape:
            return np.full(len(observation.sweeps), mean_k)
        spans = (np.searchsorted(observation.time_s, sweep.span_s) for sweep in observation.sweeps)
        readings_k = np.where(np.isfinite(readings_k), readings_k, mean_k)
        return np.array([readings_k[first:stop].mean() for first, stop in spans])

    def _kelvin(self, name: str) -> float:
        kelvin = mean_of(self._observation.dataset, name)
        if kelvin is None or kelvin <= 0:
            raise BadDataError(
                f"the calibration's emission model needs '{name}' in the input, in kelvin"
            )
        return kelvin


def _nonzero(response: Floats) -> Floats:
    return np.where(response == 0, np.nan, response)
