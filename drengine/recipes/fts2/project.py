"""What the bolometers of all subarrays and observations bring to a sky cube."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.fts2.field import Field
from drengine.recipes.stages.project import Layout, ProjectOntoSky, Scattered

_DOUBTS = Quality.POOR_PHASE_FIT | Quality.GAP | Quality.TRUNCATED | Quality.SUSPECT
_SMEARING_ELEMENTS = 0.2


class Project(ProjectOntoSky[Field]):
    """Grids the spectra into a cube on the sky: by pixel, by a Gaussian, or with the beam known."""

    def foreseen(self, run: Field) -> list[Layout]:
        directions = np.concatenate([run.directions_of(one) for one in run.members])
        is_known = np.isfinite(directions[:, 0])
        return [_layout(run, directions[is_known])] if is_known.any() else []

    def peak_bytes(self, run: Field) -> int:
        """With a second copy of the spectra, in which all the recordings are side by side."""
        return super().peak_bytes(run) + run.budget.held["spectra"] if self.applies(run) else 0

    def prepare(self, run: Field) -> None:
        errors = [
            one.result["calibration_error"]
            for one in run.members
            if "calibration_error" in one.result
        ]
        super().prepare(run)
        if errors:
            # One calibration serves every observation, so only the subarrays' errors average out.
            squares = np.ma.masked_invalid(np.square(errors)).mean(axis=0) / len(run.by_subarray())
            run.arrays["calibration_error"] = np.sqrt(squares.filled(np.nan))[self._channels]
        run.add_card("RADESYS", "ICRS", "")
        if (view := run.members[0].view) and view.is_moving:
            run.add_card("MOVING", True, "Positions are as if the target had stood still")
        if run.given.keep or run.given.keep_scans:
            run.say("nothing of single bolometers or scans is kept in a map")
        if not run.given.flux_calibration:
            run.say(
                f"the map is in {run.unit}, with no flux scale; give flux_calibration for Jy/beam"
            )

    def scattered(self, run: Field) -> Scattered:
        results = [one.result for one in run.members]
        directions = np.concatenate([run.directions_of(one) for one in run.members])
        counts = np.concatenate(
            [one.scan_counts.repeat(one.result["zpd"].size) for one in run.members]
        )
        values, variance, quality, resolution = (
            np.concatenate([np.reshape(one[name], shape) for one in results], axis=-1)
            for name, shape in (
                *((name, (len(run.wavenumber), -1)) for name in ("spectrum", "variance")),
                *((name, -1) for name in ("quality", "resolution")),
            )
        )
        is_good = np.isfinite(values)
        if not (used := is_good.any(axis=0) & np.isfinite(directions[:, 0])).any():
            raise BadDataError("no bolometer has a spectrum to make a map of")
        first, last = np.flatnonzero(is_good.any(axis=1))[[0, -1]]
        self._channels = rows = slice(first, last + 1)
        run.wavenumber, coarsest = run.wavenumber[rows], float(np.nanmax(resolution[used]))
        _check_velocities(run, coarsest)
        return Scattered(
            _layout(run, directions[used]),
            {("spectrum", "variance"): (values[rows], variance[rows])},
            used,
            counts[used],
            quality[used] & np.uint16(_DOUBTS),
            coarsest,
            is_per_beam=True,
        )


def _layout(run: Field, directions: Floats) -> Layout:
    beam_arcsec = run.beam_arcsec
    pixel_arcsec = round(beam_arcsec / 2) if run.given.projection == "naive" else None
    return Layout(directions, np.full(len(run.wavenumber), beam_arcsec), run.target, pixel_arcsec)


def _check_velocities(run: Field, resolution: float) -> None:
    views = [one.view for one in run.members if one.view and not one.view.is_moving]
    factors = [one.site.doppler_factor(one.target, "barycentric") for one in views] or [1]
    smear = np.ptp(factors) * run.wavenumber[-1] / resolution
    if run.given.velocity_frame == "topocentric" and smear > _SMEARING_ELEMENTS:
        run.context.warn(
            f"the telescope's velocity differs among the observations, which smears lines by "
            f"{smear:.1f} resolution elements; give velocity_frame=lsrk"
        )
