"""Scenes for `fts2`: FTS-2 at the telescope, and spectrometers of any other kind."""

import numpy as np
from scipy.interpolate import CubicSpline

from tests.trials.scenes import Dice, Light, Trial, shuttle, spoil, window

SHAPES = (1, 1), (1, 4), (3, 3), (4, 6), (6, 8)


def telescope(seed):
    dice = Dice(seed)
    name, band, speed = dice.choice(
        "waveband", ("850", (11.22, 12.395), 4.2), ("450", (21.629, 23.105), 2.1)
    )
    dice.traits["waveband"], step = name, 0.4 * speed / 172
    are_open, reach = dice.chance("both ports", 0.7), dice.choice("reach", 7.6, 7.6, 15.0)
    density = _spectrum(dice, band[0] + 0.05, band[1] - 0.05, reach, may_change_sign=are_open)
    bend = dice.uniform("bend", -0.1, 0.1, 0.3)
    scans, lag = dice.choice("scans", 1, 2, 2, 4, 6, 12), dice.uniform("lag", 0.6, 1.5)
    opd = shuttle(-reach, reach, step, scans, dice.uniform("jitter", 0, 0.03), dice.random)
    cards = {"INSTRUME": "'SCUBA-2'", "FILTER": f"'{name}'", "INBEAM": "'fts2'", "FTS_CNTR": 228.0}
    cards |= {"FTS_SH8C": "'OUTOFBEAM'" if are_open else "'INBEAM'", "FTS_SH8D": "'OUTOFBEAM'"}
    zpd = dice.uniform("zpd", -0.02, 0.02), dice.uniform("zpd_spread", 0, 0.015)
    trial = _observe(dice, density, band, (0, 0, bend), opd, step, lag, zpd, are_open)
    trial.arrays["header"] = np.array([f"{k:8}= {v:<20}".ljust(80) for k, v in cards.items()])
    trial.arrays["position"] = 228 + opd / 0.4
    return trial


def laboratory(seed):
    dice = Dice(seed)
    step, scans = dice.scale("step", 3e-5, 0.02), dice.choice("scans", 1, 1, 1, 2, 4, 6)
    is_even = scans == 1 and dice.chance("even", 0.7)
    top = dice.scale("top", 0.04, 0.92 if is_even else 0.45) / (2 * step)
    band = top * (1 - dice.scale("width", 0.1, 0.9)), top
    # Enough OPD for twenty channels in the band, and for its burst to die away on the short side.
    least = 10 / (band[1] - band[0])
    reach = max(step * dice.scale("samples", 700, 4000), least)
    short = max(reach * dice.choice("short side", 1, 1, 0.3, 0.12), 0.4 * least, 200 * step)
    density = _spectrum(dice, *band, reach, may_change_sign=False)
    if echo := dice.scale("echo", 0.003, 0.1, 0.25):
        plain, place = density, reach * dice.uniform("echo_place", 0.2, 0.9)

        def density(wavenumber):
            return plain(wavenumber) * (1 + 2 * echo * np.cos(2 * np.pi * place * wavenumber))

    phase = dice.uniform("offset", -1.5, 1.5), 0, dice.scale("bend", 0.05, 4, 0.6)
    way = dice.choice("way", 1, -1)
    if is_even:
        opd = way * np.arange(-short, reach, step)
    else:
        opd = way * shuttle(
            -short, reach, step, scans, dice.uniform("jitter", 0, 0.03), dice.random
        )
    zpd = step * dice.uniform("zpd", -3, 3), step * dice.uniform("zpd_spread", 0, 2, 0.5)
    is_stated = dice.chance("band stated", 0.5)
    lag = dice.uniform("lag", 0, 2) * (not is_even)
    trial = _observe(dice, density, band, phase, opd, step, lag, zpd, False, is_stated)
    if trial.traits["snr"] > 100 and "no continuum" not in trial.traits:
        trial.arrays["position"] = opd + dice.uniform("zero_error", -1, 1, 0.3) * reach
    if is_stated:
        trial.parameters["band"] = _widened(band)
    if trial.traits["snr"] > 300 and dice.chance("mertz", 0.3):
        trial.parameters["phase"] = "mertz"
    return trial


def _widened(band):
    margin = 0.1 * (band[1] - band[0])
    return max(band[0] - margin, band[0] / 2), min(band[1] + margin, 1.07 * band[1])


def _spectrum(dice, low, high, reach, may_change_sign):
    random, width = dice.random, high - low
    has_continuum = not dice.chance("no continuum", 0.12)
    count = dice.choice("lines", *((0, 0, 1, 3, 8) if has_continuum else (1, 1, 2, 4)))
    centres = random.uniform(low + 0.1 * width, high - 0.1 * width, count)
    sigmas = np.minimum(random.uniform(0.3, 3, count) / (2 * reach), width / 20)
    heights = (
        random.uniform(-0.9 / max(count / 2, 1), 3, count)
        if has_continuum
        else random.uniform(0.3, 1, count)
    )
    slope = dice.uniform("slope", -1, 1)
    if may_change_sign and has_continuum and dice.chance("changes sign", 0.25):
        slope = dice.keep("slope", float(random.choice((-1, 1)) * random.uniform(3, 30)))

    def density(wavenumber):
        level = has_continuum * (1 + slope * (wavenumber - (low + high) / 2) / width)
        for centre, sigma, height in zip(centres, sigmas, heights, strict=True):
            level = level + height * np.exp(-0.5 * ((wavenumber - centre) / sigma) ** 2)
        return level * window(wavenumber, low, high, 0.025 * width)

    return density


def _observe(dice, density, band, phase, opd, step, lag, zpd, keeps_sign, is_stated=True):
    random, shape = dice.random, dice.choice("shape", *SHAPES)
    pixels, reach, scans = shape[0] * shape[1], np.abs(opd).max(), dice.traits["scans"]

    def dispersed(wavenumber):
        along = ((2 * wavenumber - sum(band)) / (band[1] - band[0])).clip(-2, 2)
        return density(wavenumber) * np.exp(1j * np.polyval(phase[::-1], along))

    ideal, light = (Light(one, band[1], 1.1 * reach) for one in (density, dispersed))
    gains = np.exp(random.uniform(-dice.choice("contrast", 0.5, 0.5, 5), 0, pixels))
    gains *= random.choice((-1, 1), pixels if keeps_sign or dice.chance("polarities", 0.3) else 1)
    y, x = (
        np.linspace(-1, 1, size)[index]
        for size, index in zip(shape, np.indices(shape), strict=True)
    )
    surface = np.tensordot(random.uniform(-1, 1, 3), [y, x, (x * x + y * y) / 2], 1).ravel()
    frames = np.arange(len(opd))
    seen = CubicSpline(frames, opd)((frames - lag).clip(0))
    signal = gains * light.at(seen[:, np.newaxis] - zpd[0] - zpd[1] * surface / 2)

    # `snr` is that of the highest channel of a pixel with a gain of 1, in the mean of the scans.
    height = np.abs(ideal.seen(np.linspace(*band, 2000), reach)).max()
    noise = height / dice.scale("snr", 2, 1e4) / np.sqrt(reach * step / scans)
    burst, faults = light.peak * np.abs(gains), {}
    above = 1.3 * band[1] * step + 0.02
    signal = spoil(
        dice, signal, noise, burst, [(above, 0.48)] if is_stated and above < 0.45 else []
    )
    may_clip = dice.traits["snr"] > 300 and not dice.traits.keys() & {"drift", "jump", "glitch"}
    if may_clip and (share := dice.uniform("clipping", 0.6, 0.9, 0.15)):
        rail = share * np.abs(signal).max()
        faults["clip"], signal = (np.abs(signal) > rail).any(axis=0), signal.clip(-rail, rail)
    signal += burst * dice.choice("level", 0, 0.3, 50, 1000)
    is_single = min(-opd.min(), opd.max()) < 0.85 * reach

    def judge(result):
        wavenumber = result["wavenumber"]
        inside, used = (wavenumber > band[0]) & (wavenumber < band[1]), 0.5 / np.diff(wavenumber)[0]
        found = np.reshape(result["spectrum"], (len(wavenumber), pixels))[inside].astype(float)
        truth = ideal.seen(wavenumber[inside], used)[:, np.newaxis] * gains
        sigma = noise * np.sqrt(used * step * (1 + is_single) / scans)
        if used < 0.7 * reach:  # What was not used is lost resolution.
            return found, np.nan * truth, sigma
        if keeps_sign:
            return found, truth * np.sign(np.nansum(found * truth)), sigma
        # Only light that stands clear of the noise can be told to be positive.
        is_clear = np.sqrt(np.square(truth).sum(axis=0)) > 25 * sigma
        return (
            found,
            truth * np.where(is_clear, np.sign(gains), np.sign((found * truth).sum(0))),
            sigma,
        )

    arrays = {"signal": signal.reshape(-1, *shape), "position": opd}
    return Trial(arrays, {"scale": "density"}, judge, pixels, dice.traits, true_faults=faults)
