"""Jobs that all differ, and the check of each output against a reduction in this process."""

from dataclasses import dataclass
from pathlib import Path
from random import Random

import drengine
from drengine.simulate import simulate_scan
from tests.soak.callers import Request
from tests.soak.findings import require

_SAMPLES = 1200
_EXTENSIONS = ("sdf", "sdf", "fits", "npz")
_APODIZATIONS = ("none", "hann", "hamming", "norton_beer_medium", "norton_beer_1.5")


@dataclass(frozen=True)
class Cube:
    arrays: dict
    path: Path

    def payload(self) -> tuple[dict, list[bytes]]:
        """The arguments that declare the arrays, and their frames."""
        declared = {
            name: {"dtype": array.dtype.str, "shape": list(array.shape), "frame": frame}
            for frame, (name, array) in enumerate(self.arrays.items(), 1)
        }
        return declared, [array.tobytes() for array in self.arrays.values()]


def write_cube(path: Path, shape: tuple[int, int], seed: int) -> Cube:
    scan = simulate_scan(shape=shape, samples=_SAMPLES, noise=1e-3, glitches=1, seed=seed).dataset
    arrays = {name: scan[name] for name in ("signal", "position")}
    return Cube(arrays, drengine.write(scan, path))


def write_cubes(root: Path, shapes: list[tuple[int, int]]) -> list[Cube]:
    """Two of each shape, so that a mix-up cannot give itself away by shape alone."""
    root.mkdir()
    return [write_cube(root / f"in{n}.sdf", shape, n) for n, shape in enumerate(2 * shapes)]


@dataclass(frozen=True)
class Order:
    id: str
    action: str
    cube: Cube
    by_payload: bool
    parameters: dict
    out: Path | None

    def request(self) -> Request:
        source, frames = (
            self.cube.payload() if self.by_payload else ({"in": self.cube.path.name}, [])
        )
        out = {"out": self.out.name} if self.out else {}
        return Request(self.action, self.id, source | out | self.parameters, frames)

    def verify(self, path: Path) -> None:
        output, expected = drengine.read(path), drengine.reduce(self.cube.arrays, **self.parameters)
        recorded = {name: output.provenance.parameters[name] for name in self.parameters}
        require(recorded == self.parameters, f"{path} records {recorded}, not {self.parameters}")
        require(set(output.arrays) == set(expected.arrays), f"{path} holds {list(output.arrays)}")
        for name, array in expected.arrays.items():
            require(
                (output[name].shape, output[name].tobytes()) == (array.shape, array.tobytes()),
                f"{name} in {path} differs from an undisturbed reduction with {self.parameters}",
            )


def random_order(request_id: str, cubes: list[Cube], random: Random) -> Order:
    optional = {
        "ds_length": random.randrange(100, 350),
        "pcf_half_length": random.randrange(20, 80),
        "phase_degree": random.randrange(1, 4),
        "apodization": random.choice(_APODIZATIONS),
        "zero_fill": random.randrange(1, 4),
        "deglitch": random.randrange(4),
        "phase": random.choice(("forman", "mertz")),
        "scale": random.choice(("channel", "density")),
    }
    # Leaving some out shows a value that leaks from one job into the next.
    parameters = {name: value for name, value in optional.items() if random.random() < 0.6}
    parameters["weight_limit"] = round(random.uniform(0.02, 0.3), 9)
    cube, action = random.choice(cubes), random.choice(("SUBMIT", "DATAREDUCTION"))
    out = cube.path.with_name(f"{request_id}.{random.choice(_EXTENSIONS)}")
    by_payload, names_output = random.random() < 0.5, random.random() < 0.9
    return Order(request_id, action, cube, by_payload, parameters, out if names_output else None)
