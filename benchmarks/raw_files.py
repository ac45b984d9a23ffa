"""Ten minutes of both subarrays, and a calibrator, in the files that the telescope writes."""

from pathlib import Path

from drengine.simulate import SkySource, simulate_sky
from tests.delta_files import write_compressed

_SCANS, _GLITCHES = 63, 30
_FIELD = SkySource(50, index=3.5, lines=((11.6, 0.06, 40),)), SkySource(200, -35, 25, 2, (), 45)


def write_night(folder: Path) -> None:
    """The calibrator is observation 1, with its spectrum in calibrator.csv, and the field is 2."""
    calibrator = simulate_sky([SkySource(400, 0.8, -0.5, 2)], scans=2, name="CALIBRATOR")
    (folder / "calibrator.csv").write_text(calibrator.flux_table())
    for made in calibrator, simulate_sky(_FIELD, scans=_SCANS, number=2, glitches=_GLITCHES):
        for name, file in zip(made.names, made.files, strict=True):
            write_compressed(file, folder / name)
