"""A flux calibration, from a point-like calibrator whose spectrum is known."""

from dataclasses import replace

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.calibration_files import numbers
from drengine.recipes.fts2.calibrate_flux import SIGNS
from drengine.recipes.fts2.curves import read_curve
from drengine.recipes.fts2.field import CALIBRATOR_ZERO_FILL, Field, Member
from drengine.recipes.fts2.state import waveband_of
from drengine.recipes.stage import Stage
from drengine.steps.sky.directions import offsets_arcsec
from drengine.steps.sky.point_source import FIELD_BEAMS, Beam, Samples, find_source

_COPIES, _NEAR_SHARE = 6, 2
"""Of the spectra near the target, which are those of every second bolometer at most."""
_LEAST_SIGMA, _POOR_ERROR = 8.0, 0.1
_NARROWEST_BEAM, _WIDEST_BEAMS = 0.8, {"850": 1.07, "450": 1.3}
"""Over the usual one."""


class MeasureGain(Stage[Field]):
    """Fits the beam to a calibrator, and divides its peak in each channel by its flux density."""

    name = "gain"
    parameters = ("product", "calibrator_flux", "calibrator_arcsec", "beam_arcsec")

    def check(self, parameters: Parameters) -> None:
        if (parameters.product == "flux_calibration") != (parameters.calibrator_flux is not None):
            raise BadParameterError(
                "product=flux_calibration and calibrator_flux, the calibrator's flux density, go "
                "together"
            )

    def applies(self, run: Field) -> bool:
        return run.given.product == "flux_calibration"

    def peak_bytes(self, run: Field) -> int:
        return _COPIES * run.budget.held["spectra"] // _NEAR_SHARE if self.applies(run) else 0

    def prepare(self, run: Field) -> None:
        band = run.parameters.band or (0, np.inf)
        in_band = (run.wavenumber >= band[0]) & (run.wavenumber <= band[1])
        flux_jy, gains, variances, polarities = _flux_jy(run, in_band), [], [], []
        groups = run.by_subarray()
        observations = {one.name.partition(" of ")[2] for one in run.members}
        if len(observations) > 1:
            raise BadDataError(
                "a flux calibration is made of one observation, since each has its own pointing "
                f"error, and the files are of {' and '.join(sorted(observations)[:2])}"
            )
        samples = [_samples(run, own[0]) for own in groups.values()]
        means = [_band_mean(one, in_band) for one in samples]
        beam = find_source(means, run.beam_arcsec)
        _check_source(run, beam)
        assert beam
        beam_arcsec = _beam_arcsec(run, beam)
        flux_jy *= (beam_arcsec / beam.width) ** 2  # A wider source has less of it in one beam.
        for one, significance in zip(samples, beam.significances, strict=True):
            heights, variance, _ = one.heights(beam.centre, beam.width)
            gains.append(np.sign(significance) * heights / flux_jy)
            variances.append(variance / flux_jy**2 + np.square(beam.scale_error * gains[-1]))
            polarities.append("positive" if significance > 0 else "negative")
        if len(set(polarities)) > 1 and run.parameters.sign == "keep":
            run.context.warn(
                "the subarrays should see a source with opposite signs, but do not; each is given "
                "the polarity that it showed"
            )
        if run.given.polarity in SIGNS and {run.given.polarity} != set(polarities):
            run.context.warn(
                f"the calibrator does not show the stated polarity={run.given.polarity}"
            )
        gain, variance = np.transpose(gains), np.transpose(variances)
        resolution = np.nanmax(run.members[0].result["resolution"])
        run.arrays = {"wavenumber": run.wavenumber, "spectrum": gain, "variance": variance}
        run.arrays |= {
            "resolution": np.full(len(groups), resolution),
            "subarray": np.array([*groups]),
        }
        run.arrays["source_offset"], run.units["source_offset"] = beam.centre, "arcsec"
        run.unit, run.dataset = f"{run.unit} Jy-1", replace(run.dataset, origin=None)
        run.add_card("POLARITY", " ".join(polarities), "Of a burst from each subarray's own port")
        run.add_card("POLORIG", "calibrator", "Where POLARITY comes from")
        run.add_card("BEAMFWHM", round(beam_arcsec, 3), "[arcsec] As the calibrator showed it")
        error = float(np.nanmedian(np.sqrt(variance[in_band]) / np.abs(gain[in_band])))
        self.note = run.say(
            f"calibrator: {beam.centre[0]:.2f} arcsec east and {beam.centre[1]:.2f} north, beam "
            f"{beam_arcsec:.2f} arcsec, polarity {' and '.join(dict.fromkeys(polarities))}, "
            f"error {error:.1%}"
        ).removeprefix("calibrator: ")
        if error > _POOR_ERROR:
            run.context.warn(
                f"the gain is uncertain by {error:.0%} in a channel, as the calibrator is faint"
            )


def _samples(run: Field, member: Member) -> Samples:
    places = offsets_arcsec(run.directions_of(member), run.target)
    every = Samples(places, member.result["spectrum"], member.result["variance"])
    return every.near(FIELD_BEAMS * run.beam_arcsec)


def _band_mean(samples: Samples, in_band: Mask) -> Samples:
    """Over channels that are independent, and that most samples have."""
    rows = np.flatnonzero(in_band)[::CALIBRATOR_ZERO_FILL]
    counts = np.isfinite(samples.values[rows]).sum(axis=1)
    rows = rows[counts >= 0.9 * counts.max(initial=0)]
    values, variance = (
        samples.values[rows].sum(axis=0, dtype=float),
        samples.variance[rows].sum(axis=0),
    )
    used = np.isfinite(values) & (variance > 0)
    return Samples(samples.places[used], values[np.newaxis, used], variance[np.newaxis, used])


def _check_source(run: Field, beam: Beam | None) -> None:
    names = [*run.by_subarray()]
    sigmas = np.abs(beam.significances) if beam else np.zeros(len(names))
    if beam is None or sigmas.min() < _LEAST_SIGMA:
        raise BadDataError(
            f"there is no source in the calibrator's observation: near the target, "
            f"{names[sigmas.argmin()]} shows no point source above {sigmas.min():.1f} sigma, and "
            f"a calibration needs {_LEAST_SIGMA:g}"
        )


def _beam_arcsec(run: Field, source: Beam) -> float:
    """As stated, or else the source's width less that of its own disc."""
    usual, disc = run.beam_arcsec, run.given.calibrator_arcsec or 0
    beam = np.sqrt(max(source.width**2 - np.log(2) / 2 * disc**2, (usual / 2) ** 2))
    widest = _WIDEST_BEAMS[waveband_of(Header(run.dataset.header))] + 2 * source.scale_error
    if not run.given.beam_arcsec and not _NARROWEST_BEAM < beam / usual < widest:
        run.context.warn(
            f"the calibrator shows a beam of {beam:.1f} arcsec, where {usual:g} is expected. If it "
            f"has a size of its own, fluxes will be {abs((beam / usual) ** 2 - 1):.0%} out: give "
            "its diameter as calibrator_arcsec, or the true beam as beam_arcsec"
        )
    return float(run.given.beam_arcsec or beam)


def _flux_jy(run: Field, in_band: Mask) -> Floats:
    """Beyond the table it stays level, since only the wings of the line shape reach there."""
    from astropy import units

    if not isinstance(given := run.given.calibrator_flux, str):
        return np.full(len(run.wavenumber), given, float)
    file = run.files.for_input(run.members[0].result)["calibrator_flux"]
    name = "spectrum" if "spectrum" in file else "signal"
    if numbers(file, name).ndim != 1:
        raise BadDataError(f"{file.name} must have one column of flux density beside its axis")
    curve, unit = read_curve(file, name, ()), file.units.get(name, "Jy")
    try:
        scale = float(units.Unit(unit.removesuffix("/beam")).to(units.Jy))
    except (ValueError, TypeError):
        raise BadDataError(f"the flux density in {file.name} is in {unit!r:.40}; give Jy") from None
    low, high = curve.wavenumber[[0, -1]]
    flux_jy = scale * curve.at(run.wavenumber.clip(low, high), np.zeros(1, np.int64))[:, 0]
    band, slack = run.wavenumber[in_band], 0.02 * np.ptp(run.wavenumber[in_band])
    if low > band[0] + slack or high < band[-1] - slack or not (flux_jy[in_band] > 0).all():
        raise BadDataError(
            f"{file.name} covers {low:.4g} to {high:.4g} cm-1, and a positive flux is needed "
            f"over the whole waveband, {band[0]:.4g} to {band[-1]:.4g} cm-1 or "
            f"{GHZ_PER_WAVENUMBER * band[0]:.0f} to {GHZ_PER_WAVENUMBER * band[-1]:.0f} GHz; "
            "head a column of frequencies with its unit, as in 'frequency (GHz)'"
        )
    return flux_jy
