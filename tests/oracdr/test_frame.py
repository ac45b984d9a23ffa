"""A frame's files and recipe parameters, without ORAC-DR."""

from dataclasses import replace

import pytest

from drengine import Client, write
from drengine.model.bands import FTS2_BANDS_PER_CM
from drengine.simulate import simulate_raw_observation
from tests.oracdr.perl import ERROR, OK, is_true_to, observation, run_perl, write_parts


@pytest.fixture
def reduce_frame(daemon, folder):
    def reduce(files, header=None, **settings):
        return run_perl(
            """my ($settings, $header, @files) = @given;
            my $frame = plain_frame($header, @files);
            report(reduce_frame(DREngine::Task->new, $frame, $settings), $frame->files);""",
            settings,
            header or {},
            *files,
            cwd=folder,
            DRENGINE_ADDRESS=daemon.zmq_address,
        )

    return reduce


def test_each_subarray_is_one_job_whatever_others_have_set(reduce_frame, daemon, folder):
    long, short = observation("850"), observation("450")
    write_parts(long, folder, "s8d1_2", "s8d1_3")
    write_parts(short, folder, "other_2", "other_3")
    with Client(daemon.zmq_address) as client:
        client.set(opd_factor=0.5, apodization="hann")
    dark, flat, *_ = simulate_raw_observation(shape=(2, 3), scans=2).files
    for name, file in ("s8d1_1", dark), ("s8d1_4", flat):
        header = tuple(one for one in file.header if not one.startswith("OBS"))
        write(replace(file, header=header), folder / name)
    outcome = reduce_frame(["s8d1_1", "s8d1_2", "other_2", "s8d1_3", "other_3", "s8d1_4"])
    assert outcome.values == [OK, "s8d1_2_spectra", "other_2_spectra"]
    assert is_true_to(long, folder / "s8d1_2_spectra.sdf")
    assert is_true_to(short, folder / "other_2_spectra.sdf")


def test_a_bad_subarray_fails_the_frame_and_spares_the_others(reduce_frame, folder):
    files = ["s8c1_1", *write_parts(observation(), folder, "s8d1_1")]
    outcome = reduce_frame(files)
    assert outcome.values == [ERROR, *files]
    assert is_true_to(observation(), folder / "s8d1_1_spectra.sdf")


@pytest.mark.parametrize(
    ("settings", "status", "said"),
    [
        ({"FTS_WN_LBOUND": 11.3, "FTS_STAGE_CENTER": 228.1}, OK, "228.1 mm, band 11.3 to 12.395"),
        ({"FTS_WN_UBOUND": 12.3}, OK, "band 11.22 to 12.3 cm-1"),
        ({"DRENGINE_DS_LENGTH": 200}, OK, "ds_length=200"),
        ({"DRENGINE_DSSIZE": 200}, ERROR, "are the same parameter"),
        ({"FTS_WN_LBOUND": 0.2, "FTS_WN_UBOUND": 0.3}, ERROR, "none of the 850 um filter's band"),
        ({"FTS_WN_LBOUND": 21.7}, ERROR, "none of the 850 um filter's band"),
        ({"FTS_STAGE_CENTER": [228, 5]}, ERROR, "must be one number, not '228,5'"),
        ({"FTS_WN_UBOUND": 12.3, "DRENGINE_BAND": "11,12"}, ERROR, "both set band"),
        ({"DRENGINE_ZERO_FIL": 2}, ERROR, "zero_fill"),
    ],
)
def test_recipe_parameters(reduce_frame, folder, settings, status, said):
    outcome = reduce_frame(write_parts(observation(), folder, "s8d1_1"), **settings)
    assert outcome.values[0] == status, outcome.printed
    assert said in outcome.printed


def test_one_bound_needs_a_known_filter(reduce_frame):
    outcome = reduce_frame(["in"], FTS_WN_LBOUND=11)
    assert outcome.values == [ERROR, "in"]
    assert "give both" in outcome.printed


def test_the_filter_bands_are_the_engines():
    [bands] = run_perl(r"report(\%DREngine::RecipeParameters::FILTER_BANDS_PER_CM)").values
    assert {name: tuple(band) for name, band in bands.items()} == FTS2_BANDS_PER_CM
