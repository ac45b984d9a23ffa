"""Nights under the real `oracdr`. DRENGINE_ORACDR_SETUP names a script that sets that up."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import drengine
from drengine.cli.night import write_as_the_telescope
from drengine.model.header import Header
from drengine.simulate.sky import simulate_night
from tests.oracdr.perl import ADD_ON, HERE

SETUP = os.environ.get("DRENGINE_ORACDR_SETUP")
pytestmark = [
    pytest.mark.may_skip,
    pytest.mark.skipif(not SETUP, reason="DRENGINE_ORACDR_SETUP does not name ORAC-DR's set-up"),
]


class Pipeline:
    def __init__(self, flags, reduced, *words):
        self.log, self.reduced = reduced.parent / "printed.txt", reduced
        variables = {
            k: v for k, v in os.environ.items() if not k.startswith(("DRENGINE_", "ORAC_"))
        }
        variables |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        script = (
            '. "$1"; . "$2"; export ORAC_DATA_IN=$3 ORAC_DATA_OUT=$4 PERL5LIB=$PERL5LIB:$5; '
            'echo "CAL $ORAC_DATA_CAL"; shift 5; '
            'PERL5OPT=-MStarlinksPerl exec oracdr -nodisplay -log s "$@"'
        )
        paths = SETUP, ADD_ON / "setup.sh", flags, reduced, HERE
        self.process = subprocess.Popen(
            ["bash", "-c", script, "bash", *paths, "-ut", flags.name, *words],
            cwd=reduced,
            env=variables | {"DRENGINE_PREWARM": "[]", "ANSI_COLORS_DISABLED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=self.log.open("w"),
            stderr=subprocess.STDOUT,
        )

    @property
    def printed(self):
        return self.log.read_text()

    @property
    def profiles(self):
        return re.findall("CAL (.*)", self.printed)[0] + "/fts/sfp_{subarray}.sdf"

    def wait_for(self, text, count):
        for _ in range(6000):
            if self.printed.count(text) >= count:
                return
            assert self.process.poll() is None, self.printed
            time.sleep(0.05)
        pytest.fail(self.printed)

    def kill_daemon(self):
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text()
        [pid] = (
            one for one in children.split() if b"serve" in Path(f"/proc/{one}/cmdline").read_bytes()
        )
        os.kill(int(pid), signal.SIGKILL)


def run(flags, reduced, loop, *words, before_file=lambda pipeline, name: None):
    """With `loop`, the files are announced one at a time, each when the last has been reduced."""
    lines = {path: path.read_text().splitlines(True) for path in sorted(flags.glob("*.ok"))}
    numbers = sorted({int(path.stem[-5:]) for path in lines})
    pipeline = None
    try:
        if not loop:
            pipeline = Pipeline(flags, reduced, "-list", ",".join(map(str, numbers)), *words)
        else:
            for path in lines:
                path.unlink()
            frames = 0
            for number in numbers:
                own = {path: one for path, one in lines.items() if int(path.stem[-5:]) == number}
                for path, listed in own.items():
                    path.write_text(listed[0])
                start = "-from", str(number), "-loop", "flag"
                pipeline = pipeline or Pipeline(flags, reduced, *start, *words)
                pipeline.wait_for("Recipe took", frames := frames + 1)
                later = [(line[-9:], path, line) for path in own for line in own[path][1:]]
                for _, path, line in sorted(later):
                    before_file(pipeline, Path(line.strip()).stem)
                    with path.open("a") as file:
                        file.write(line)
                    pipeline.wait_for("Recipe took", frames := frames + 1)
            # An observation with no files ends the loop.
            stem = f"{flags.name}_{numbers[-1] + 1:05}"
            (flags / f"s8_{stem}.meta").write_text(f"s8d{stem}.ok\n")
            (flags / f"s8d{stem}.ok").touch()
        assert pipeline.process.wait(600) == 0, pipeline.printed
    finally:
        if pipeline:
            pipeline.process.kill()
    assert not re.search(r"error status|\.pm line|restarting", pipeline.printed), pipeline.printed
    return pipeline


def lay_out(files, top):
    date = files[0].name[3:11]
    flags, reduced = top / "raw/scuba2/ok" / date, top / "reduced"
    for folder in flags, reduced:
        folder.mkdir(parents=True)
    for path in sorted(files):
        place, flag = Path(path.name[:3], date, path.name[12:17], path.name), f"{path.name[:17]}.ok"
        (flags / "../.." / place.parent).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, flags / "../.." / place)
        for listing, line in (flag, f"../../{place}"), (f"s8_{path.name[3:17]}.meta", flag):
            known = (flags / listing).read_text() if (flags / listing).exists() else ""
            (flags / listing).write_text(known + f"{line}\n" * (line not in known))
    return flags, reduced


def assert_as_by_hand(pipeline, folder, calibrator, flux, targets, **parameters):
    parameters |= {"filter_profile": pipeline.profiles}
    gain = drengine.reduce(
        calibrator, product="flux_calibration", calibrator_flux=flux, **parameters
    )
    parameters |= {
        "flux_calibration": drengine.write(gain, folder / "gain.sdf"),
        "projection": "beam",
    }
    for number, files in targets.items():
        [path] = pipeline.reduced.glob(f"gs*_{number}_850_reduced.sdf")
        found, expected = drengine.read(path), drengine.reduce(files, **parameters)
        for name in "spectrum", "variance":
            np.testing.assert_allclose(found[name], expected[name], 2e-6, 1e-5)
        header = Header(found.header)
        assert (header.text("PRODUCT"), header.number("PRVCNT")) == ("reduced", len(files))
        assert header.number("OBSRA") == pytest.approx(found["sky_grid"][0], abs=0.03)
        assert header.number("OBSDEC") == pytest.approx(found["sky_grid"][1], abs=0.03)
        assert path.with_name(path.name.replace("reduced.sdf", "preview.png")).exists()


@pytest.mark.parametrize("how", ["list", "flag", "flag, killed"])
def test_a_night(tmp_path, how):
    [[flags, reduced]] = write_as_the_telescope(
        simulate_night(shape=(20, 20), is_whole=True), tmp_path, 0
    )

    def kill(pipeline, name):
        if how.endswith("killed") and name.endswith("00003_0004"):
            pipeline.kill_daemon()

    pipeline = run(flags, reduced, how != "list", before_file=kill)
    assert pipeline.printed.count("starting a daemon") == 1 + 2 * how.endswith("killed")
    files = {n: sorted(tmp_path.glob(f"raw/scuba2/s8?/*/0000{n}/*")) for n in range(1, 5)}
    maps = drengine.write(drengine.reduce(files[1], product="zpd_map"), tmp_path / "zpd.sdf")
    flux, targets = reduced / "fts_flux_calibrator.csv", {n: files[n] for n in (3, 4)}
    assert_as_by_hand(pipeline, tmp_path, files[2], flux, targets, zpd_map=maps)


@pytest.mark.parametrize("loop", [False, True])
def test_the_telescopes_files(telescope_data, tmp_path, loop):
    folder = telescope_data / "sky"
    calibrator, target = (sorted(folder.glob(f"s8?*_000{n}_*.sdf")) for n in (10, 14))
    flags, reduced = lay_out(calibrator + target, tmp_path)
    flux = shutil.copy(folder / "calibrator.csv", reduced / "fts_flux_calibrator.csv")
    pipeline = run(flags, reduced, loop, "-skip")
    assert_as_by_hand(pipeline, tmp_path, calibrator, flux, {14: target})


@pytest.mark.parametrize("recipe", ["REDUCE_FTS_SCAN", "REDUCE_FTS_DRENGINE"])
def test_long_sweeps_give_no_spectrum_until_they_are_whole(telescope_data, tmp_path, recipe):
    files = sorted((telescope_data / "raw/spectral_line").glob("*.sdf"))
    flags, reduced = lay_out(files, tmp_path)
    resolutions = []

    def look(pipeline, name):
        resolutions.extend(
            drengine.read(one)["resolution"].max() for one in reduced.glob("*_spec*.sdf")
        )

    run(flags, reduced, True, recipe, before_file=look)
    [found] = map(drengine.read, reduced.glob("*_spec*.sdf"))
    is_old = recipe.endswith("DRENGINE")
    expected = drengine.reduce(files[2:-1]) if is_old else drengine.reduce(files, scale="density")
    np.testing.assert_array_equal(found["spectrum"], expected["spectrum"])
    assert 0 < len(resolutions) < 6
    assert max(resolutions) < 1.03 * expected["resolution"].max()
