"""Random blends of lines, with noise that was added to their interferogram."""

import numpy as np

import drengine
from tests.trials.scenes import Dice

WINDOWS = {
    "none": lambda u: 1 + 0 * u,
    "hann": lambda u: np.cos(np.pi * u / 2) ** 2,
    "norton_beer_medium": lambda u: 0.152442 - 0.136176 * (1 - u * u) + 0.983734 * (1 - u * u) ** 2,
}
SAMPLES = 512


def blend(seed):
    """A spectrum whose resolution is 1, the request to fit it, and the true centres and areas."""
    dice = Dice(seed)
    random, count = dice.random, dice.choice("lines", 2, 2, 3, 4)
    window = dice.choice("window", "none", "none", "hann", "norton_beer_medium")
    zero_fill, is_resolved = dice.choice("zero_fill", 1, 2, 4), dice.chance("resolved", 0.25)
    sigmas = is_resolved * random.uniform(0, 1, count)
    gaps = random.uniform(1, 4, count) * (1 if window == "none" else 1.4) + 2.5 * sigmas.max()
    centres = random.uniform(200, 300) + np.cumsum(gaps)
    areas = 10 * 30 ** random.random(count) * (1 + 2 * sigmas) * dice.choice("sign", 1, 1, -1)
    u = np.arange(SAMPLES + 1) / SAMPLES
    waves = np.cos(np.pi * np.outer(u, centres)) * np.exp(-(np.outer(np.pi * u, sigmas) ** 2) / 2)
    fringes = (2 * waves @ areas + np.sqrt(2 * SAMPLES) * random.standard_normal(len(u))) / SAMPLES
    fringes[[0, -1]] /= 2
    spectrum = np.fft.rfft(fringes * WINDOWS[window](u), 2 * SAMPLES * zero_fill).real
    axis = np.arange(len(spectrum)) / zero_fill
    spectrum += random.uniform(0, 300) + random.uniform(-1, 1) * (axis - 250)
    arrays = {"wavenumber": axis, "spectrum": spectrum, "resolution": np.ones(1)}
    if dice.chance("variance", 0.7):
        arrays["variance"] = np.full(len(axis), np.mean(WINDOWS[window](u) ** 2))
    order = random.permutation(count)
    guesses = centres + dice.uniform("shift", -1, 1) + random.uniform(-0.3, 0.3, count)
    options = {"shape": "sinc_gauss" if is_resolved else "sinc", "apodization": window}
    return drengine.Dataset(arrays), guesses[order], options, centres[order], areas[order]


def misses(seed):
    """(line, 2): the errors of the centres and the areas, in stated sigmas. Then the warnings."""
    spectrum, guesses, options, centres, areas = blend(seed)
    fit = drengine.fit_spectrum(spectrum, guesses, **options)
    found = [(one.centre, one.area, one.centre_error, one.area_error) for one in fit.lines]
    values, errors = np.split(np.array(found), 2, axis=1)
    return (values - np.column_stack((centres, areas))) / errors, fit.warnings
