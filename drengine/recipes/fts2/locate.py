"""Where on the sky each bolometer looked, through each port."""

from dataclasses import replace

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.focal_plane import (
    BEAMS_ARCSEC,
    FIRST_MJD,
    SUBARRAYS,
    focal_plane_arcsec,
    target_is_in_own_port,
)
from drengine.model.header import Header
from drengine.model.tree import find
from drengine.model.units import LIGHT_KM_PER_S
from drengine.recipes.calibration_files import subarray_of
from drengine.recipes.frame_state import (
    MOVING_SYSTEMS,
    NO_SECONDARY,
    NO_TELESCOPE,
    STATE,
    column,
    lacks,
    text,
)
from drengine.recipes.fts2.state import Fts2, View
from drengine.recipes.stage import Stage
from drengine.steps.sky.directions import ARCSEC, carried, degrees_of, unit_vectors
from drengine.steps.sky.horizon import Site, looking_along

_JCMT_M = -5464588.18, -2492998.05, 2150657.49
_FRAMES_PER_SCAN = 32
_TURN_BEAMS, _SMEAR_BEAMS = 0.125, 0.5
"""How far a bolometer may move among scans that are averaged: for a map, and with no warning."""
_ASTRAY_ARCSEC = 2.0
_POINTING = ("TCS_TAI", "TCS_AZ_AC1", "TCS_AZ_AC2", "TCS_AZ_BC1", "TCS_AZ_BC2")


class LocateBolometers(Stage[Fts2]):
    """Finds each bolometer's two places on the sky. For a map, parts scans as the field turns."""

    name = "sky positions"
    parameters = ("projection",)

    def applies(self, run: Fts2) -> bool:
        why_not = _why_not(run)
        if why_not and (run.goes_onto_the_sky or run.given.velocity_frame != "topocentric"):
            raise BadDataError(f"{run.dataset.name} gives no positions on the sky: {why_not}")
        return not why_not

    def prepare(self, run: Fts2) -> None:
        header, state = Header(run.dataset.header), _pointing_state(run)
        rows = [
            one.rows[np.isfinite(state[:, one.rows]).all(axis=0)] for one in run.recording.scans
        ]
        tracks = {
            n: state[:, one[:: len(one) // _FRAMES_PER_SCAN + 1]]
            for n, one in enumerate(rows)
            if len(one)
        }
        first = min(tracks.values(), key=lambda one: one[0, 0])
        site = _site(header, float(np.median([one[0, 0] for one in tracks.values()])))
        system = text(find(run.dataset.extensions[STATE], "TCS_TR_SYS"))
        target, is_moving = site.directions(*first[[0, 3, 4], 0]), system in MOVING_SYSTEMS
        planes = {}
        for scan, (time, azimuth, elevation, *base, across, up) in tracks.items():
            own = site.focal_planes(time, azimuth, elevation, np.column_stack((across, up)))
            then = site.directions(time, *base).mean(axis=0) if is_moving else target
            planes[scan] = carried(own.mean(axis=0), then, target)
        target_port, reference_port = _ports_arcsec(run, header)
        means = self._by_pointing(run, planes, target_port)
        run.view = View(looking_along(means, target_port), target, is_moving, site)
        for prefix, port in ("", target_port), ("reference_", reference_port):
            for name, degrees in zip(
                ("ra", "dec"), degrees_of(looking_along(means, port)), strict=True
            ):
                run.arrays[prefix + name] = degrees.reshape(run.result_shape)
                run.units[prefix + name] = "deg"
        run.sizes["ports"] = 2
        self.note = "ICRS" + ", moving with the target" * is_moving + self.note
        if first[0, 0] < FIRST_MJD:
            run.context.warn("the sky positions assume a distortion that dates from March 2011")
        if system in ("J2000", "ICRS"):
            _check_target(run, target)
        elif header.number("DUT1") is None and not is_moving:
            run.context.warn("DUT1 is missing, so the sky positions may be up to 13 arcsec out")

    def _by_pointing(self, run: Fts2, planes: dict[int, Floats], port: Floats) -> Floats:
        """The mean focal plane of each. Scans whose own is unknown cannot go into a map."""
        recording, beam = run.recording, BEAMS_ARCSEC.get(run.waveband, 14.0)
        labels, corners = recording.at_pointing.argmax(axis=0), port[[np.hypot(*port.T).argmax()]]
        order = [one for one in recording.time_order if one in planes]
        looks = {one: looking_along(planes[one][np.newaxis], corners)[0] for one in order}
        # Only the turning counts here, since the pointings have already been told apart.
        looks = {one: (look - planes[one][2]) / ARCSEC for one, look in looks.items()}
        starts: dict[int, tuple[int, int]] = {}
        epochs: dict[int, int] = {}
        smear, is_parted = 0.0, run.goes_onto_the_sky
        for scan in order:
            start, epoch = starts.get(labels[scan], (scan, -1))
            moved = float(np.linalg.norm(looks[scan] - looks[start], axis=1).max())
            if epoch < 0 or (is_parted and moved > _TURN_BEAMS * beam):
                start, epoch = starts[labels[scan]] = scan, max(epochs.values(), default=-1) + 1
            epochs[scan], smear = epoch if is_parted else int(labels[scan]), max(smear, moved)
        if is_parted:
            run.recording = recording.with_pointings(epochs)
            self.note = f"; sets of scans as the field turns: {len(run.recording.at_pointing)}"
        elif smear > _SMEAR_BEAMS * beam:
            run.context.warn(
                f"the field turns by up to {smear:.0f} arcsec among scans that are averaged; "
                "projection=beam puts each in its place"
            )
        means = np.full((len(run.recording.at_pointing), 3, 3), np.nan)
        for epoch in set(epochs.values()):
            means[epoch] = np.mean([planes[one] for one in order if epochs[one] == epoch], axis=0)
        return means


class ChooseFrame(Stage[Fts2]):
    """Scales the OPD, so that the frequencies are those in the barycentric frame or the LSRK."""

    name = "velocity frame"
    parameters = ("velocity_frame",)

    def applies(self, run: Fts2) -> bool:
        return run.given.velocity_frame != "topocentric"

    def prepare(self, run: Fts2) -> None:
        assert run.view
        frame, recording = run.given.velocity_frame, run.recording
        run.doppler = doppler = run.view.site.doppler_factor(run.view.target, frame)
        scans = [replace(one, position=one.position / doppler) for one in recording.scans]
        run.recording = replace(recording, scans=scans)
        run.instrument = replace(run.instrument, opd_factor=run.instrument.opd_factor / doppler)
        run.add_card("SPECSYS", "LSRK" if frame == "lsrk" else "BARYCENT", "Frame of the spectra")
        self.note = run.say(
            f"{frame}: the telescope recedes at {LIGHT_KM_PER_S * (doppler - 1):.2f} km/s"
        )


def _pointing_state(run: Fts2) -> Floats:
    """(7, frame): `_POINTING`, then the secondary's offsets. NaN where a frame is to be skipped."""
    dataset = run.dataset
    state = [column(dataset, name) for name in _POINTING]
    for axis in "XY":
        jiggle, chop = (column(dataset, f"SMU_AZ_{part}_{axis}") for part in ("JIG", "CHOP"))
        state.append((jiggle if np.isfinite(jiggle).any() else 0) + np.nan_to_num(chop))
    return np.where(lacks(dataset, NO_SECONDARY | NO_TELESCOPE), np.nan, state)


def _why_not(run: Fts2) -> str:
    if not run.has_frame_state:
        return f"it has no telescope state in {STATE}"
    if not run.instrument.is_fts2 or subarray_of(run.dataset) not in SUBARRAYS:
        return "its header does not name FTS-2 and one of SCUBA-2's subarrays"
    if run.first_bolometer is None:
        return "its pixels are no part of a subarray of 40 rows and 32 columns"
    header = Header(run.dataset.header)
    if not header.number("INSTAP_X") or header.number("INSTAP_Y") is None:
        return "INSTAP_X and INSTAP_Y do not say where the target is in the focal plane"
    is_known = np.isfinite(_pointing_state(run).sum(axis=0))
    if not any(is_known[scan.rows].any() for scan in run.recording.scans):
        return f"no scan has a frame with all of {', '.join(_POINTING)}"
    return ""


def _ports_arcsec(run: Fts2, header: Header) -> tuple[Floats, Floats]:
    """(pixel, 2) places in the focal plane: through the target's port, and through the other."""
    places = np.indices(run.signal.pixel_shape).reshape(2, -1).T + np.array(run.first_bolometer)
    aperture = np.array([header.number(f"INSTAP_{axis}") or 0 for axis in "XY"])
    subarray = subarray_of(run.dataset)
    own, other = (
        focal_plane_arcsec(subarray, places[:, 1], places[:, 0], port) + aperture
        for port in ("own", "other")
    )
    return (own, other) if target_is_in_own_port(subarray, aperture[0]) else (other, own)


def _site(header: Header, tai_mjd: float) -> Site:
    place = [header.number(f"OBSGEO-{axis}") for axis in "XYZ"]
    geocentric_m = np.array(place if all(place) else _JCMT_M, float)
    return Site(geocentric_m, tai_mjd, 86400 * (header.number("DUT1") or 0), header.number("DTAI"))


def _check_target(run: Fts2, target: Floats) -> None:
    stated = unit_vectors(*(np.degrees(column(run.dataset, f"TCS_TR_BC{axis}")) for axis in "12"))
    apart = np.linalg.norm(stated[np.isfinite(stated).all(axis=1)] - target, axis=1) / ARCSEC
    if len(apart) and apart.min() > _ASTRAY_ARCSEC:
        run.context.warn(
            f"the sky positions may be {apart.min():.3g} arcsec out: the target's azimuth and "
            "elevation disagree with its RA and Dec, as when DUT1 or the clock is wrong"
        )
