"""Scenes for `gifts`: a scene and two blackbodies, through an instrument that glows."""

import numpy as np

from tests.trials.scenes import Dice, Light, Trial, spoil, window


def planck(wavenumber, kelvin):
    wavenumber = np.clip(wavenumber, 1, 9000)
    return 1.191042972e-5 * wavenumber**3 / np.expm1(1.438776877 * wavenumber / kelvin)


def blackbodies(seed):
    dice = Dice(seed)
    random, step = dice.random, dice.choice("step", 8e-5, 2e-4, 3.2e-4)
    half, scans = dice.choice("samples", 512, 1024, 2048), dice.choice("scans", 1, 2, 4, 8)
    shape = dice.choice("shape", (1, 1), (1, 4), (4, 4), (4, 6))
    pixels, x = shape[0] * shape[1], step * np.arange(-half, half)
    kelvins = {
        "ambient": dice.uniform("ambient", 250, 300),
        "scene": dice.uniform("scene", 210, 330),
    }
    kelvins["hot"] = kelvins["ambient"] + dice.uniform("contrast", 15, 50)
    centres, depth = random.uniform(720, 1100, 6), dice.uniform("lines", 0.1, 0.6, 0.6)
    glow = dice.uniform("glow", -0.9, 0.9) * np.exp(1j * dice.uniform("glow_phase", -0.6, 0.6))
    optics, electronics = random.uniform(-0.7, 0.7, (2, 3))
    echo, echo_cm = dice.scale("echo", 0.003, 0.05, 0.25), x[-1] * random.uniform(0.2, 0.8)

    def radiance(view, wavenumber):
        dips = np.exp(-0.5 * ((wavenumber[:, np.newaxis] - centres) * x[-1] / 1.5) ** 2)
        lines = np.prod(1 - depth * dips, axis=1) if view == "scene" else 1
        return planck(wavenumber, kelvins[view]) * lines

    def light(view, way):
        def density(wavenumber):
            phase = np.polyval(
                optics + way * electronics / 2, ((wavenumber - 900) / 250).clip(-2, 2)
            )
            response = window(wavenumber, 640, 1180, 12) * np.exp(1j * phase)
            response *= 1 + 2 * echo * np.cos(2 * np.pi * echo_cm * wavenumber)
            return response * (radiance(view, wavenumber) + glow * planck(wavenumber, 270))

        return Light(density, 1250, 1.2 * x[-1])

    ways = (1, -1) if scans > 1 and dice.chance("both ways", 0.3) else (dice.choice("way", 1, -1),)
    wander, gains = dice.choice("wander", 0, 0, 3, 30), random.uniform(0.8, 1.2, pixels)
    nesr = dice.scale("nesr", 0.01, 2)
    noise, views = nesr / np.sqrt(half * step * step), {}
    for view in kelvins:
        lights = {way: light(view, way) for way in ways}
        views[view] = np.concatenate(
            [
                gains
                * lights[way].at(x[::way] + step * random.integers(-wander, wander + 1))[:, None]
                for way in np.resize(ways, scans)
            ]
        )
    burst = np.abs(views["hot"]).max()
    spoiled = spoil(dice, np.concatenate(list(views.values())), noise, 0.3 * burst)
    views = dict(zip(views, spoiled.reshape(3, scans, 2 * half, *shape), strict=True))

    def judge(result):
        wavenumber = result["wavenumber"]
        found = np.reshape(result["spectrum"], (len(wavenumber), pixels)).astype(float)
        hot, ambient, truth = (
            radiance(view, wavenumber)[:, np.newaxis] for view in ("hot", "ambient", "scene")
        )
        warmth = (truth - ambient) / (hot - ambient)
        sigma = nesr * np.sqrt((1 + warmth**2 + (1 - warmth) ** 2) / scans) / gains / (1 - 2 * echo)
        return found, truth + 0 * found, sigma

    position = np.array([x[::way] for way in np.resize(ways, scans)])
    calibration = {name: views[name] for name in ("hot", "ambient")}
    calibration |= {f"{name}_temperature": kelvins[name] for name in ("hot", "ambient")}
    arrays, parameters = (
        {"signal": views["scene"], "position": position},
        {"recipe": "gifts", "band": (700, 1120)},
    )
    return Trial(arrays, parameters, judge, pixels, dice.traits, calibration)
