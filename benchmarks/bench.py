"""What every benchmark is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import drengine
from drengine.simulate import Simulation, simulate_scan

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

    @cached_property
    def cube(self) -> Simulation:
        """40 x 32 x 5480 in float32, all live, with noise and three glitches in every pixel."""
        return simulate_scan(noise=1e-3, glitches=3)

    @cached_property
    def cube_file(self) -> Path:
        return drengine.write(self.cube.dataset, self.folder / "cube.sdf")


def show(name: str, value: float, unit: str, remark: str = "") -> None:
    decimals = 3 if value < 0.1 else 2 if value < 10 else 1 if value < 100 else 0
    print(f"  {name:46} {value:9.{decimals}f} {unit:3} {remark}", flush=True)
