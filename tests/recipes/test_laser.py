"""Recordings with reference lasers, from closed forms and from a real spectrometer."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import drengine
from benchmarks.laser_table_4 import mean_errors_nm
from drengine import BadDataError, BadParameterError, Quality
from drengine.simulate import simulate_laser_scan
from drengine.simulate.source import Source, soft_window
from drengine.steps.lasers.recovery import recover_opd

NM, BAND, SAMPLES = 633.0, (500, 3000), 40_000
ONE = ["zero_crossings", "hilbert", "arccos", "modified_arccos"]
TWO = ["substitution", "linear", "variance", "ellipse"]
TIME = np.arange(SAMPLES)
SOURCE = Source.from_density(lambda sigma: soft_window(sigma, 900, 2400, 60), *BAND, 0.1)
TABLE_CM = np.linspace(-0.05, 0.05, 20_001)
BURST = CubicSpline(TABLE_CM, SOURCE.interferograms(TABLE_CM, np.ones((len(SOURCE.amplitude), 1))))


def steady(period=20.0, wobble=0.2, samples=SAMPLES):
    """OPD in cm, with ZPD two fifths of the way along."""
    time = np.arange(samples)
    return (time - 0.4 * samples + wobble * 170 * np.sin(time / 170)) * NM * 1e-7 / period


def fringes(opd_cm, shifts=(0, np.pi / 2), noise=0.005, nm=NM):
    angles = 2 * np.pi * np.outer(opd_cm, 1e7 / np.broadcast_to(nm, len(shifts))) + shifts
    return np.cos(angles) + noise * np.random.default_rng(1).standard_normal(angles.shape)


def error_nm(laser, opd_cm, method="auto", nm=(NM, NM)):
    recovery = recover_opd(laser, nm, method)
    assert not recovery.breaks.any()
    return 1e7 * np.std(recovery.opd_cm - opd_cm)


def reduce(opd_cm, laser, signal=None, **parameters):
    arrays = {"signal": BURST(opd_cm)[:, 0] if signal is None else signal, "laser": laser}
    return drengine.reduce(arrays, **{"laser_wavelength_nm": NM, "band": BAND} | parameters)


def spectral_error(result):
    wavenumber = result["wavenumber"]
    truth, in_band = SOURCE.spectrum(wavenumber), (wavenumber > 500) & (wavenumber < 3000)
    return np.sqrt(np.mean((result["spectrum"].T - truth).T[in_band] ** 2)) / truth.max()


def note(result):
    return result.provenance.steps[0].note


@pytest.mark.parametrize("method", ONE + TWO)
@pytest.mark.parametrize("period", [3.3, 7.0, 64.0])
def test_each_method_follows_the_mirror_whatever_the_fringe_period(method, period):
    opd_cm = steady(period)
    assert error_nm(fringes(opd_cm), opd_cm, method) < (6 if period < 4 or method in ONE else 1.5)


@pytest.mark.parametrize("method", ONE + TWO)
def test_each_method_bears_offsets_drift_and_harmonics(method):
    opd_cm, along = steady(), (TIME / SAMPLES)[:, None]
    pure = fringes(opd_cm, (0.3, 0.3 + np.radians(70)))
    laser = 5 + 2 * along + (1 - 0.6 * along) * [1, 0.4] * (pure + 0.04 * pure**2 - 0.05 * pure**3)
    result = reduce(opd_cm, laser, opd_method=method)
    assert spectral_error(result) < (3e-4 if "arccos" in method else 1e-4)
    assert result["quality"] & Quality.POOR_REFERENCE == 0
    assert error_nm(laser, opd_cm, method) < (1 if method == "ellipse" else 8)


@pytest.mark.parametrize("vibration", [0.2, 0.6])
@pytest.mark.parametrize("snr_db", [40, 20])
def test_the_default_beats_the_papers_best(vibration, snr_db):
    for hz in 50, 320, 900:
        made = simulate_laser_scan(
            vibration=vibration, vibration_hz=hz, snr_db=snr_db, duration_s=2
        )
        ours, theirs = (
            error_nm(made.dataset["laser"], made.opd_cm, method, (635, 635))
            for method in ("auto", "variance")
        )
        assert ours < theirs / 2


@pytest.mark.parametrize("scene", ["monochromatic", "broadband", "mars"])
@pytest.mark.parametrize("wavelengths_nm", [(635.0,), (635.0, 635.0), (1064.0, 532.0)])
def test_the_papers_instrument_gives_the_true_spectra(scene, wavelengths_nm):
    made = simulate_laser_scan(scene, (2,), wavelengths_nm=wavelengths_nm, duration_s=4, seed=3)
    result = drengine.reduce(made.dataset, band=made.band)
    assert made.error(result).max() < 3e-4
    assert not (result["quality"] & Quality.POOR_REFERENCE).any()


def test_a_mirror_that_reverses_gives_scans_to_average():
    opd_cm = 0.012 * np.sin(2 * np.pi * TIME / 16_000 - 1.6)
    opd_cm += 4e-5 * np.sin(TIME / 15)  # Near the turns, this alone takes it back and forth.
    result = reduce(opd_cm, fringes(opd_cm), keep_opd=True, pcf_half_length=20)

    assert result.provenance.sizes["scans"] == 5
    assert spectral_error(result) < 3e-4
    assert np.std(result["opd"] - opd_cm) < 1e-7
    assert "variance" in result


def test_vibration_that_outruns_the_scan_is_followed():
    opd_cm = steady(period=60, wobble=2.5)
    assert spectral_error(reduce(opd_cm, fringes(opd_cm), pcf_half_length=20)) < 3e-4


def test_a_brief_jolt_is_not_smoothed_away():
    jolt_cm = 4e-7 * np.exp(-(((TIME - 9000) / 30) ** 2)) * np.sin(TIME / 1.5)
    opd_cm = steady() + jolt_cm
    missed_cm = recover_opd(fringes(opd_cm), (NM, NM), "auto").opd_cm - opd_cm
    assert np.abs(missed_cm - missed_cm.mean()).max() < 0.55 * jolt_cm.max()


def blocked(laser):
    laser[30_000:30_070] = laser[30_000:30_070] * 0.01 - 0.1
    return laser, slice(None)


def missing(laser):
    laser[30_000:30_045] = np.nan
    return laser, slice(None)


def frozen(laser):
    laser[30_000:30_060] = laser[30_000]
    return laser, slice(None)


def dropped(laser):
    return laser, np.r_[:30_000, 30_049:SAMPLES]


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("spoil", [blocked, missing, frozen, dropped])
def test_lost_fringes_are_flagged_and_what_lies_beyond_is_left_out(channels, spoil):
    opd_cm = steady()
    laser, kept = spoil(fringes(opd_cm)[:, :channels])
    result = reduce(opd_cm[kept], laser[kept], keep_opd=True)

    assert result["quality"] & Quality.POOR_REFERENCE
    assert "only samples 0 to 29" in note(result) or "only samples 0 to 300" in note(result)
    assert spectral_error(result) < 2e-4
    assert np.isnan(result["opd"][30_100:]).all()


def test_a_clock_shows_whole_fringes_that_were_dropped():
    opd_cm, kept = steady(wobble=0), np.r_[:30_000, 30_040:SAMPLES]
    arrays = {"signal": BURST(opd_cm), "laser": fringes(opd_cm), "time": TIME / 2e4}
    result = drengine.reduce({k: v[kept] for k, v in arrays.items()}, laser_wavelength_nm=NM)
    assert "only samples 0 to 29998" in note(result)


@pytest.mark.parametrize("channels", [1, 2])
def test_lone_spikes_and_gaps_in_the_laser_cost_nothing(channels):
    opd_cm = steady()
    laser = fringes(opd_cm)[:, :channels]
    unspoilt_nm = error_nm(laser, opd_cm)
    laser[1000::997, 0] += np.resize([2, -1, 9, np.nan], len(laser[1000::997]))
    assert error_nm(laser, opd_cm) < 1.1 * unspoilt_nm


def test_one_channel_does_not_follow_a_mirror_round_a_turn():
    opd_cm = 0.012 * np.sin(2 * np.pi * TIME[:20_000] / 28_000 - 1.6)
    result = reduce(opd_cm, fringes(opd_cm, (0,)), pcf_half_length=20)
    assert "stood still" in note(result)
    assert spectral_error(result) < 3e-4


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda u, v: (0 * u, v), "laser channel 1 shows no fringes"),
        (lambda u, v: (u, np.random.default_rng(0).normal(size=len(v))), "2 shows no fringes"),
        (lambda u, v: (u, np.nan * v), "laser channel 2 shows no fringes"),
        (lambda u, v: (u, v.clip(max=0.7)), "laser channel 2 is saturated"),
        (lambda u, v: (u, -2 * u), "not in quadrature"),
    ],
)
def test_a_spoilt_channel_is_flagged_and_the_other_serves(spoil, cause):
    opd_cm = steady()
    result = reduce(opd_cm, np.column_stack(spoil(*fringes(opd_cm).T)))
    assert result["quality"] & Quality.POOR_REFERENCE
    assert cause in note(result)
    assert spectral_error(result) < 3e-4


@pytest.mark.parametrize("noise", [1e-4, 0.005])
@pytest.mark.parametrize("period", [3, 4, 4.0002])
@pytest.mark.parametrize("shifts", [(0.5, 2), (0, np.pi / 2), (0.3, 1.2), (1.1, 3.1)])
def test_samples_locked_to_a_few_phases_still_give_the_ellipse(shifts, period, noise):
    opd_cm = steady(period, wobble=0)
    recovery = recover_opd(fringes(opd_cm, shifts, noise), (NM, NM), "auto")
    assert (recovery.method, recovery.warnings) == ("ellipse", ())
    assert 1e7 * np.std(recovery.opd_cm - opd_cm) < 1  # A sample's own noise is 0.5 nm.


@pytest.mark.parametrize("period", [4, 20])
def test_a_coarse_digitiser_is_not_saturation(period):
    opd_cm = steady(period, wobble=0)
    laser = np.rint(12 * fringes(opd_cm, (0.5, 2), noise=0)).astype(np.int8)
    assert recover_opd(laser, (NM, NM), "auto").warnings == ()


@pytest.mark.parametrize(
    ("channels", "parameters", "error", "cause"),
    [
        (2, {"laser_wavelength_nm": None}, BadParameterError, "laser_wavelength_nm is needed"),
        (2, {"laser_wavelength_nm": 0.633}, BadParameterError, "in nanometres"),
        (2, {"laser_wavelength_nm": "633,532"}, BadDataError, "show it to be 633 nm, not 532"),
        (
            2,
            {"laser_wavelength_nm": "633,532", "opd_method": "linear"},
            BadParameterError,
            "one laser",
        ),
        (1, {"laser_wavelength_nm": (633, 532)}, BadParameterError, "has one channel"),
        (1, {"opd_method": "variance"}, BadParameterError, "needs two laser channels"),
        (3, {}, BadDataError, r"shape \(40000,\) or \(40000, 2\)"),
        (0, {}, BadDataError, "shows no fringes"),
    ],
)
def test_mistakes_are_named(channels, parameters, error, cause):
    opd_cm = steady()
    laser = fringes(opd_cm, np.arange(channels)) if channels else np.ones(SAMPLES)
    with pytest.raises(error, match=cause):
        reduce(opd_cm, laser, **parameters)


def test_two_lasers_called_one_are_refused():
    opd_cm = steady()
    with pytest.raises(BadDataError, match="show it to be 532 nm"):
        reduce(opd_cm, fringes(opd_cm, nm=(NM, 532)))


def test_the_grid_fits_the_band_and_folds_nothing_into_it():
    opd_cm, random = steady(wobble=0.6), np.random.default_rng(0)
    tone = np.cos(2 * np.pi * 8100 * opd_cm)  # It would fold to 1500 cm-1.
    noise = random.standard_normal((SAMPLES, 64))
    signal = BURST(opd_cm) + np.column_stack((SOURCE.amplitude.sum() / 10 * tone, noise))
    result = reduce(opd_cm, fringes(opd_cm), signal, phase="none", sides="double", deglitch=0)
    wavenumber, spectra = result["wavenumber"], result["spectrum"]
    in_band = (wavenumber > 500) & (wavenumber < 3000)
    errors = (spectra.T - SOURCE.spectrum(wavenumber)).T[in_band]

    assert 1.2 * BAND[1] < wavenumber[-1] < 1.3 * BAND[1]  # Where the filter stops being flat.
    assert np.abs(errors[:, 0]).max() < 5e-3 * spectra[:, 0].max()
    # The mean of N samples has 1/N of their variance, and a cosine takes half. Uneven speed adds.
    variance = errors[:, 1:].var(axis=1, ddof=1).mean()
    used = 1 / wavenumber[1] / np.diff(opd_cm).mean()
    assert variance == pytest.approx((1 + 0.6**2 / 2) / (2 * used), rel=0.06)


def test_glitches_gaps_and_dead_pixels_are_handled_before_the_filter():
    opd_cm = steady()
    signal = np.tile(BURST(opd_cm), (1, 4))
    signal += 1e-4 * signal.max() * np.random.default_rng(0).standard_normal(signal.shape)
    signal[25_000, 1] += signal.max()
    signal[16_010, 2], signal[:, 3] = np.nan, 7
    result = reduce(opd_cm, fringes(opd_cm), signal)

    assert result["quality"].tolist() == [0, Quality.DEGLITCHED, Quality.REPAIRED, Quality.DEAD]
    np.testing.assert_allclose(
        result["spectrum"][:, 1:3].T,
        result["spectrum"].T[[0, 0]],
        atol=1e-3 * result["spectrum"][:, 0].max(),
    )


def test_records_with_lasers_of_their_own_are_averaged():
    opds_cm = [steady() + shift_cm for shift_cm in (0, 1.3e-3, -2.1e-3)]
    signal = np.array([BURST(opd_cm)[:, :, None] for opd_cm in opds_cm])
    result = reduce(None, np.array([fringes(opd_cm) for opd_cm in opds_cm]), signal)
    assert result.provenance.sizes["scans"] == 3
    assert spectral_error(result) < 1e-4


@pytest.mark.parametrize("name", ["a.sdf", "a.fits", "a.csv"])
def test_files_and_payloads_go_through_the_daemon(client, folder, name):
    opd_cm = steady(samples=12_000)
    arrays = {"signal": BURST(opd_cm), "laser": fringes(opd_cm)}
    expected = drengine.reduce(arrays, laser_wavelength_nm=NM)["spectrum"].ravel()
    for source in arrays, drengine.write(drengine.Dataset(arrays), folder / name):
        written = drengine.read(client.reduce(source, laser_wavelength_nm="633"))
        np.testing.assert_array_equal(written["spectrum"].ravel(), expected)


def test_parts_join_and_a_memory_limit_changes_nothing(tmp_path):
    made = simulate_laser_scan(shape=(5, 4), duration_s=1.5)
    halves = [
        drengine.write(
            drengine.Dataset(
                {k: v[part] if len(v) > 2 else v for k, v in made.dataset.arrays.items()}
            ),
            tmp_path / f"{part.start}.npz",
        )
        for part in (slice(0, 9000), slice(9000, None))
    ]
    joined = drengine.reduce(halves, memory_limit="64MB")
    np.testing.assert_array_equal(joined["spectrum"], drengine.reduce(made.dataset)["spectrum"])


def test_a_real_recording_matches_its_authors_method(public_data):
    path = public_data / "measured" / "laser_hene_midir.npz"
    settings = {"apodization": "norton_beer_medium", "phase": "magnitude", "max_opd": 0.949}
    result, measured = (
        drengine.reduce(path, zero_fill=8, band="2000,3500", **settings),
        np.load(path),
    )

    in_band = (measured["ref_wavenumber"] >= 2126) & (measured["ref_wavenumber"] <= 3400)
    theirs = measured["ref_spectrum"][in_band, 0, 0]
    ours = CubicSpline(result["wavenumber"], result["spectrum"][:, 0, 0])
    ours = ours(measured["ref_wavenumber"][in_band])
    assert np.std(ours * (ours @ theirs) / (ours @ ours) - theirs) < 1.5e-2 * theirs.max()
    assert not result["quality"].any()


@pytest.mark.parametrize(
    ("method", "usual", "shorter"),
    [
        ("modified_arccos", {}, {"laser_offset_fringes": 2, "laser_envelope_fringes": 5}),
        ("ellipse", {}, {"laser_ellipse_fringes": 6}),
    ],
)
def test_shorter_windows_follow_a_laser_that_flickers(method, usual, shorter):
    opd_cm = steady()
    swing = np.sin(2 * np.pi * opd_cm / (60 * NM * 1e-7))[:, np.newaxis]
    laser = fringes(opd_cm, noise=1e-3) * (1 + 0.1 * swing * [1, -1]) + 0.05 * swing
    found = (
        reduce(opd_cm, laser, opd_method=method, keep_opd=True, **one) for one in (usual, shorter)
    )
    slow, quick = (np.nanstd(one["opd"] - opd_cm) for one in found)
    assert quick < 0.6 * slow


def test_a_motion_limit_is_kept_and_doubted_if_it_cuts_into_the_motion():
    opd_cm = steady()
    laser = fringes(opd_cm, noise=0.02)
    none, some, harsh = (
        reduce(opd_cm, laser, laser_motion_limit=one, keep_opd=True) for one in (0.5, 0.02, 2e-4)
    )
    noise_cm = 0.02 * NM * 1e-7 / (2 * np.pi)
    assert np.std(none["opd"] - opd_cm) == pytest.approx(noise_cm, rel=0.1)
    assert np.std(some["opd"] - opd_cm) == pytest.approx(noise_cm * (1.3 * 0.04) ** 0.5, rel=0.25)
    assert not some.warnings
    assert "above laser_motion_limit" in harsh.warnings[0]


@pytest.mark.parametrize("method", ["substitution", "linear"])
@pytest.mark.parametrize(("vibration", "snr_db"), [(0.2, 40), (0.6, 20)])
def test_our_quarter_turns_do_as_well_as_table_4s_criteria(method, vibration, snr_db):
    ours, theirs = mean_errors_nm(method, vibration, snr_db, duration_s=0.3)
    assert ours < 1.02 * theirs


def test_a_laser_with_a_clock_of_its_own_is_brought_to_the_signals():
    opd_cm, clock = steady(), TIME + 0.0
    time = np.arange(-40.3, SAMPLES, 3.7)
    signal = BURST(CubicSpline(clock, opd_cm)(time))[:, 0]
    arrays = {"signal": signal, "time": time, "laser": fringes(opd_cm), "position_time": clock}
    assert spectral_error(drengine.reduce(arrays, laser_wavelength_nm=NM, band=BAND)) < 5e-3


@pytest.mark.parametrize("method", ["substitution", "linear"])
def test_a_long_average_mistimes_the_channels_of_a_mirror_that_shakes(method):
    opd_cm = steady(64.0, wobble=0) + 0.1 * NM * 1e-7 * np.sin(2 * np.pi * TIME / 64)
    found = (
        reduce(opd_cm, fringes(opd_cm), opd_method=method, keep_opd=True, **one)
        for one in ({}, {"laser_average_fringes": 1})
    )
    usual, long = (np.nanstd(one["opd"] - opd_cm) for one in found)
    assert usual < 0.9 * long


@pytest.mark.parametrize("scene", ["broadband", pytest.param("mars", marks=pytest.mark.long)])
def test_without_a_band_fringes_of_hundreds_of_samples_are_not_taken_for_drift(scene):
    made = simulate_laser_scan(scene, duration_s=4)
    result = drengine.reduce(made.dataset)
    assert made.error(result) < 2e-4
    assert not result.warnings
