"""What every benchmark is given."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import drengine
from drengine.simulate import Simulation, simulate_scan

NOW, RELEASED = "now", "0.1.0"
PARAMETERS = {
    "pcfSize_h": 80,
    "dsSize": 300,
    "ssSize": 6000,
    "fittingDegree": 2,
    "weight_limit": 0.1,
    "wn_lBound": 0.05,
    "wn_uBound": 0.95,
    "deglitch": 3,
}


@dataclass
class Bench:
    folder: Path
    """Emptied at the end."""
    jar: Path | None
    released: Path | None = None

    @property
    def installations(self) -> dict[str, Path]:
        """The folders of today's programs, and of those that they are compared with."""
        rivals = {RELEASED: self.released / "bin"} if self.released else {}
        return {NOW: Path(sys.executable).parent} | rivals

    @cached_property
    def cube(self) -> Simulation:
        """40 x 32 x 5480 in float32, all live, with noise and three glitches in every pixel."""
        return simulate_scan(noise=1e-3, glitches=3)

    @cached_property
    def cube_file(self) -> Path:
        return drengine.write(self.cube.dataset, self.folder / "cube.sdf")


def show_both(name: str, times_s: dict[str, float]) -> None:
    """From today's time and, if there is one, the release's."""
    before_s = times_s.get(RELEASED)
    remark = f"{times_s[NOW] / before_s:.2f} of {RELEASED}'s {before_s:.2f} s" if before_s else ""
    show(name, times_s[NOW], "s", remark)


def show(name: str, value: float, unit: str, remark: str = "") -> None:
    decimals = 3 if value < 0.1 else 2 if value < 10 else 1 if value < 100 else 0
    print(f"  {name:46} {value:9.{decimals}f} {unit:3} {remark}", flush=True)
