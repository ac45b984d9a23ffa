"""Whether stated errors are true: of spectra from each recipe, and of fitted lines."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import drengine
from tests.trials import blends, spire
from tests.trials.gifts import planck
from tests.trials.scenes import Light, shuttle, window

PIXELS = 32
SHAPES = {"plain": {}, "apodized": {"apodization": "norton_beer_strong", "zero_fill": 4}}


def noise(random, shape, colour, line_cycles):
    """Unit noise along the first axis. Colour adds 1/f, and a microphonic line in the band."""
    values = np.fft.rfft(random.standard_normal(shape), axis=0)
    cycles = np.fft.rfftfreq(shape[0]).clip(1e-3)
    line = 30 * np.exp(-0.5 * ((cycles / line_cycles - 1) / 0.004) ** 2)
    power = 1 + (colour == "coloured") * (3 * line_cycles / cycles + line)
    return np.fft.irfft(values * np.sqrt(power)[:, np.newaxis], shape[0], axis=0)


def telescope(scans, disturb):
    step, cards = 0.4 * 4.2 / 172, ["INBEAM  = 'fts2'", "FILTER  = '850'"]
    opd = shuttle(-15, 15, step, scans, 0.01, np.random.default_rng(0))
    light = Light(lambda wavenumber: window(wavenumber, 11.3, 12.3, 0.03), 13, 17).at(opd)
    signal = light[:, np.newaxis] + 0.05 * disturb((len(opd), PIXELS), 11.7 * step)
    arrays = {"signal": signal, "position": 228 + opd / 0.4, "header": cards}
    return arrays, {}, None, (11.22, 12.39)


def blackbodies(scans, disturb):
    step, views = 2e-4, {}
    x = step * np.arange(-1024, 1024)
    for name, kelvin, count in ("hot", 320, 4), ("ambient", 270, 4), ("scene", 290, scans):
        light = Light(lambda w, k=kelvin: window(w, 660, 1160, 30) * planck(w, k), 1400, 0.25)
        values = 100 * disturb((count * len(x), PIXELS), 900 * step, name == "scene")
        views[name] = light.at(x)[:, None, None] + values.reshape(count, len(x), 1, PIXELS)
    arrays = {"signal": views.pop("scene"), "position": x}
    views |= {"hot_temperature": 320, "ambient_temperature": 270}
    return arrays, {"recipe": "gifts", "band": (670, 1150)}, views, (670, 1150)


def timelines(scans, disturb):
    mechanism = shuttle(0.62, 1.8, 0.05 / 240, scans, 0.002, np.random.default_rng(0))
    clock = np.arange(len(mechanism)) / 240
    time = np.arange(0.013, clock[-1] - 0.02, 1 / 80.1)
    light = Light(lambda w: spire.GHZ * spire.response(w) * spire.telescope(w), 36, 4.6)
    signal = light.at(4 * (CubicSpline(clock, mechanism)(time) - 0.82))[:, np.newaxis]
    signal = signal + light.peak / 500 * disturb((len(time), PIXELS // 2), 0.06)
    grid = np.arange(12, 36, 0.02)
    calibration = {"zpd": 0.82, "band_low": 450.0, "band_high": 990.0}
    calibration |= {"frequency": spire.GHZ * grid, "telescope_rsrf": spire.response(grid)}
    arrays = {"signal": signal, "time": time, "position": mechanism, "position_time": clock}
    return arrays, {"recipe": "spire"}, calibration, (15, 33)


RECIPES = {"fts2": telescope, "gifts": blackbodies, "spire": timelines}


def errors_of(recipe, scans, colour="white", shape="plain", levels=None, seed=0, **parameters):
    """The error of each channel against a reduction with no noise, and its stated sigma.

    `levels` multiply the noise of the scans in turn.
    """

    def disturb(size, line_cycles, is_scene=True):
        values = noise(np.random.default_rng([seed, next(draws)]), size, colour, line_cycles)
        each = np.resize(levels if levels and is_scene else 1.0, scans if is_scene else 1)
        return scale * values * each[np.arange(size[0]) * len(each) // size[0], np.newaxis]

    results = []
    for scale in 1e-3, 1:  # noqa: B007
        draws = itertools.count()
        arrays, settings, calibration, (low, high) = RECIPES[recipe](scans, disturb)
        with tempfile.TemporaryDirectory() as folder:
            if calibration:
                np.savez(settings.setdefault("calibration", Path(folder, "c.npz")), **calibration)
            results.append(
                drengine.reduce(arrays, threads=1, **settings, **SHAPES[shape], **parameters)
            )
    clean, noisy = results
    inside = (noisy["wavenumber"] > low) & (noisy["wavenumber"] < high)
    return (noisy["spectrum"] - clean["spectrum"])[inside], np.sqrt(noisy["variance"][inside])


def pulls(*arguments):
    """The RMS of error over sigma, and the share of channels beyond 3."""
    ratios = np.divide(*errors_of(*arguments))
    return np.sqrt(np.mean(ratios**2)), np.mean(~(np.abs(ratios) < 3))


def excess_error(recipe, scans):
    """With every other scan five times noisier: the error over that of the best weighted mean."""
    # Blackbodies add noise of their own, so the best mean is had from an equal one, as good.
    best = np.sqrt(1 / np.mean([1, 1 / 25]))
    found, ideal = (errors_of(recipe, scans, levels=one)[0] for one in ((1, 5), (best,)))
    return np.sqrt(np.mean(np.square(found, dtype=float)) / np.mean(np.square(ideal, dtype=float)))


def spectra_table(pool):
    """Prints it, and says whether every figure is within its limit."""
    print("| Recipe | Scans | RMS of error over sigma | Most beyond 3 | Unequal scans over best |")
    print("|---" * 5 + "|")
    is_good = True
    for recipe, scans in itertools.product(RECIPES, (1, 2, 4, 20)):
        cases = itertools.product([recipe], [scans], ("white", "coloured"), SHAPES)
        rms, beyond = np.transpose(pool.starmap(pulls, cases))
        excess = excess_error(recipe, scans) if scans > 1 else 1
        shown = f"{rms.min():.2f} to {rms.max():.2f} | {beyond.max():.2%}"
        print(f"| {recipe} | {scans} | {shown} | {f'{excess:.3f}' if scans > 1 else ''} |")
        is_good &= np.abs(rms - 1).max() < 0.1 and beyond.max() < 0.01 and excess < 1.1
    return is_good


def blends_table(pool, seeds):
    found, warnings = zip(*pool.map(blends.misses, seeds), strict=True)
    pulls = np.abs(np.concatenate(found))
    print(
        "| Blends | Lines | Centres within sigma | Areas within sigma | Beyond 4 | With a warning |"
    )
    print("|---" * 6 + "|")
    shares = *(pulls < 1).mean(axis=0), (pulls > 4).mean(), np.mean(list(map(bool, warnings)))
    print(f"| {len(seeds)} | {len(pulls)} | " + " | ".join(f"{one:.1%}" for one in shares) + " |")
    return all(0.63 <= one <= 0.73 for one in shares[:2])
