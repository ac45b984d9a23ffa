"""Scenes for `spire`: a source on the telescope's glow, in timelines with their own clocks."""

import numpy as np
from scipy.interpolate import CubicSpline

from tests.trials.gifts import planck
from tests.trials.scenes import Dice, Light, Trial, shuttle, spoil

GHZ = 29.9792458
EMISSIVITY = 0.005


def glow(wavenumber, kelvin):
    return 1e-3 * planck(wavenumber, kelvin) / (1e9 * GHZ)


def response(wavenumber):
    return 1e15 * np.exp(-(((wavenumber.clip(0, 40) - 24) / 10) ** 16))


def telescope(wavenumber):
    return EMISSIVITY * ((1 - EMISSIVITY) * glow(wavenumber, 88.0) + glow(wavenumber, 84.0))


def timelines(seed):
    dice = Dice(seed)
    random, detectors = dice.random, dice.choice("detectors", 1, 2, 4)
    scans, low, high = (
        dice.choice("scans", 2, 4, 6),
        *dice.choice("travel", (0.66, 0.98), (0.62, 1.8)),
    )
    source = dice.scale("source", 0.01, 10) * telescope(np.array(24.0))
    centres, line = random.uniform(18, 30, 3), dice.uniform("lines", 0.2, 2, 0.5 * (high > 1))
    phase = (
        dice.uniform("bend", -1, 1),
        dice.uniform("delay", -0.5, 0.5),
        dice.uniform("offset", -0.3, 0.3),
    )
    instrument, sign = dice.uniform("instrument", -20, 20, 0.4), dice.choice("sign", 1, -1)

    def sky(wavenumber):
        lines = np.exp(-0.5 * ((wavenumber[:, np.newaxis] - centres) / 0.25) ** 2).sum(axis=1)
        return source * (1 + line * lines)

    def density(wavenumber):
        seen = (
            telescope(wavenumber) + sky(wavenumber) + instrument * glow(wavenumber.clip(0, 60), 4.5)
        )
        turn = np.exp(1j * np.polyval(phase, (wavenumber - 24) / 8))
        return sign * GHZ * response(wavenumber) * seen * turn

    light = Light(density, 36, 4.4 * (high - 0.82) + 0.2)
    mechanism = shuttle(low, high, 0.05 / 240, scans, dice.uniform("jitter", 0, 0.01), random)
    clock = np.arange(len(mechanism)) / 240
    time = np.arange(0.013, clock[-1] - 0.02, 1 / 80.1)
    opd = 4 * (CubicSpline(clock, mechanism)(time - dice.uniform("lag_s", 0, 0.01)) - 0.82)
    noise = light.peak / dice.scale("burst_over_noise", 100, 1e4)
    signal = spoil(
        dice, np.outer(light.at(opd), np.ones(detectors)), noise, light.peak, [(0.2, 0.48)]
    )

    def judge(result):
        inside = (result["wavenumber"] > 17) & (result["wavenumber"] < 31)
        wavenumber = result["wavenumber"][inside]
        sigma = noise * np.sqrt(8 * (high - 0.82) * 0.0025 / scans) / GHZ / response(wavenumber)
        # The telescope is added back, since errors scale with all the light.
        found = result["spectrum"][inside].astype(float) + telescope(wavenumber)[:, np.newaxis]
        return (
            found,
            (sky(wavenumber) + telescope(wavenumber))[:, np.newaxis] + 0 * found,
            sigma[:, np.newaxis],
        )

    arrays = {"signal": signal, "time": time, "position": mechanism, "position_time": clock}
    arrays |= {"m1_temperature": 88.0, "m2_temperature": 84.0, "instrument_temperature": 4.5}
    grid = np.arange(12, 36, 0.02)
    calibration = {"opd_factor": 4.0, "zpd": 0.82, "band_low": 480.0, "band_high": 950.0}
    calibration |= {
        "frequency": GHZ * grid,
        "telescope_rsrf": sign * response(grid),
        "emissivity": EMISSIVITY + 0 * grid,
    }
    if instrument:
        calibration["instrument_rsrf"] = sign * instrument * response(grid)
    return Trial(arrays, {"recipe": "spire"}, judge, detectors, dice.traits, calibration)
