"""The recipe under ORAC-DR's own parser, from the checkout that DRENGINE_ORACDR names."""

import os
from pathlib import Path

import pytest

from tests.oracdr.perl import (
    ADD_ON,
    BADENG,
    ERROR,
    HERE,
    OK,
    has_ended,
    is_true_to,
    observation,
    run_perl,
    write_parts,
)

_JAVA_STYLE_RECIPE = """\
_DRENGINE_HELLO_
my ($in, $out) = $Frm->inout("_java");
$Mon{FTS2DR}->obeyw("SETPARAMETERS","");
$Mon{FTS2DR}->obeyw("DATAREDUCTION","in=$in out=$out");
$Frm->file($out);
"""
_PARAMETERS = """\
[REDUCE_FTS_DRENGINE]
FTS_STAGE_CENTER = 228.01
FTS_WN_LBOUND = 11.21
FTS_WN_UBOUND = 12.4
FTS_SCANDIR_ZPD = 1
"""


@pytest.mark.may_skip
def test_a_night_with_two_deaths(tmp_path):
    if not (checkout := os.environ.get("DRENGINE_ORACDR")):
        pytest.skip("DRENGINE_ORACDR does not name a checkout of Starlink/ORAC-DR")
    source = Path(checkout).absolute() / "src"
    raw, reduced = tmp_path / "raw", tmp_path / "reduced"
    raw.mkdir()
    reduced.mkdir()
    (tmp_path / "JAVA_STYLE").write_text(_JAVA_STYLE_RECIPE)
    (tmp_path / "night.ini").write_text(_PARAMETERS)
    truths = {number: observation(seed=number) for number in range(1, 5)}
    files = {
        1: write_parts(truths[1], raw, "s8d1_1_0001", "s8d1_1_0002"),
        **{n: write_parts(truths[n], raw, f"s8d1_{n}_0001") for n in (2, 3, 4)},
    }
    for path in raw.iterdir():
        (reduced / path.name).symlink_to(path)

    outcome = run_perl(
        HERE / "night.pl",
        tmp_path / "night.ini",
        {"recipe": "REDUCE_FTS_DRENGINE", "files": files[1], "kill": True},
        {"recipe": "REDUCE_FTS_DRENGINE", "files": ["s8d1_9_0001"]},
        {"recipe": "JAVA_STYLE", "files": files[2]},
        {"recipe": "JAVA_STYLE", "files": files[3], "kill": True},
        {"recipe": "REDUCE_FTS_DRENGINE", "files": files[4]},
        cwd=reduced,
        libraries=(source / "lib" / "perl5", HERE / "stubs"),
        ORAC_RECIPE_DIR=f"{ADD_ON / 'recipes'}:{tmp_path}",
        ORAC_PRIMITIVE_DIR=ADD_ON / "primitives",
        ORAC_DIR=source,
        ORAC_DATA_IN=raw,
        ORAC_DATA_OUT=reduced,
    )
    frames, is_relaunched, all_answer, timeout_s = outcome.values
    assert [frame[:2] for frame in frames] == [
        [OK, ["s8d1_1_0001_spectra"]],
        [ERROR, ["s8d1_9_0001"]],
        [OK, ["s8d1_2_0001_java"]],
        [BADENG, ["s8d1_3_0001"]],
        [OK, ["s8d1_4_0001_spectra"]],
    ], outcome.printed
    assert (is_relaunched, all_answer, timeout_s) == (1, 1, 5000)
    before, _, _, deleted, after = (frame[2] for frame in frames)
    assert deleted is None
    assert before != after
    assert has_ended(after)
    for number, suffix in (1, "spectra"), (2, "java"), (3, "java"), (4, "spectra"):
        assert is_true_to(truths[number], reduced / f"s8d1_{number}_0001_{suffix}.sdf")
    for line in (
        "ORAC says: FTS2DR: FTS-2 header: stage centre 228.01 mm, band 11.21 to 12.4 cm-1",
        "drengine does not use FTS_SCANDIR_ZPD",
        "s8d1_9_0001.sdf does not exist",
    ):
        assert line in outcome.printed
