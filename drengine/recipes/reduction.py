"""One reduction as far as it has come: what its stages hand to one another."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from drengine.model.arrays import Arrays, Floats, OnDisk
from drengine.model.dataset import Dataset
from drengine.model.header import card
from drengine.model.parameters import Parameters
from drengine.model.tree import Node
from drengine.recipes.budget import Budget, Needs, check_size, share_out
from drengine.recipes.calibration_files import CalibrationFiles
from drengine.recipes.context import Context
from drengine.recipes.signal import Signal, open_signal
from drengine.recipes.stage import Recipe, Stage
from drengine.runtime.matrices import matrix_shape
from drengine.runtime.plans import array_bytes
from drengine.runtime.threads import for_each
from drengine.steps.blocks import Flags, Indices
from drengine.steps.simd.lanes import LANES

_CALIBRATION_COPIES = 4
"""As its arrays are checked, and made double precision."""
_PLANNING_BYTES_PER_SAMPLE = 160
_BYTES_PER_SAMPLE = 24
"""Each scan's rows and positions."""


class Snapshot(NamedTuple):
    """A strip's data after some stage. The last axis of `values` counts the strip's pixels."""

    values: NDArray[Any]
    axis_name: str = ""
    """Empty where the rows are the output's own channels."""
    axis: Floats | None = None


@dataclass(eq=False)
class Reduction:
    lanes: ClassVar[int] = LANES
    """The pixels in a group."""

    parts: list[Dataset]
    """The inputs, until they are joined."""
    files: CalibrationFiles
    given: Parameters
    context: Context
    is_traced: bool = False
    """Whether only single pixels will be asked for."""
    budget: Budget = field(default_factory=Budget)
    """Recordings that make one product share theirs."""

    stages: list[Stage[Any]] = field(default_factory=list)
    """Those that have had their turn, whether or not they applied."""
    set_aside: list[Dataset] = field(default_factory=list)
    """Inputs that are no part of the recording, such as darks."""
    joined_headers: list[tuple[int, tuple[str, ...]]] = field(default_factory=list)
    """The frames and the header of each file that went into the recording."""
    needs: Needs = field(default_factory=Needs)
    progress: float = 0.0
    is_complete: bool = False
    """Whether a stage makes the product, so that those after it are skipped."""
    input_flags: Any = 0
    """What befell each pixel on its way into the recording."""
    laser_opd_cm: Floats | None = None
    """(record, sample), where it was recovered from a laser."""
    arrays: Arrays = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    cards: dict[str, str] = field(default_factory=dict)
    """For the output's header, by keyword."""
    own_extensions: dict[str, Node] = field(default_factory=dict)

    recipe: Recipe = field(init=False)
    """The runner gives it, for stages that reduce other recordings in the same way."""
    dataset: Dataset = field(init=False)
    asked: Parameters = field(init=False)
    """As `given`, before this input's units were put into it."""
    parameters: Parameters = field(init=False)
    """With what the header and the data decided filled in."""
    unit: str = field(init=False)
    """Of the data, as the latest stage leaves them."""
    sample_unit: str = field(init=False)
    """Of the interferograms."""
    input_samples: int = field(init=False)
    """Of one pixel, in all the inputs."""
    pixels: Indices = field(init=False)
    """Those to reduce."""
    quality: Flags = field(init=False)
    wavenumber: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.given = self.given.in_terms_of_opd()
        self.parameters = self.asked = self.given
        self.take(self.parts[0])
        self.budget.limit_bytes = self.given.memory_limit
        self.input_samples = sum(map(samples_of, self.parts))
        if self.given.memory_limit:
            self._count_what_is_held()

    def _count_what_is_held(self) -> None:
        held = self.budget.held
        held.setdefault("inputs", held_bytes(self.parts))
        for key, identity in self.files.identity.items():
            if key != "background":  # That is taken strip by strip, like the signal.
                held[identity] = _CALIBRATION_COPIES * self.files.whole_bytes(key)

    @cached_property
    def signal(self) -> Signal:
        return open_signal(self.dataset)

    @property
    def result_shape(self) -> tuple[int, ...]:
        return self.signal.pixel_shape

    @property
    def calibration_sources(self) -> list[str]:
        return self.files.sources

    def add_card(self, keyword: str, value: object, comment: str) -> None:
        self.cards[keyword] = card(keyword, value, comment)

    def take(self, dataset: Dataset, **arrays: NDArray[Any]) -> None:
        """Go on with this input, in which `arrays` replace those of the same names."""
        self.dataset = replace(dataset, arrays={**dataset.arrays, **arrays}) if arrays else dataset
        self.unit = self.sample_unit = dataset.units.get("signal", "")
        vars(self).pop("signal", None)

    def settle(self, **values: object) -> None:
        """Fill in parameters that the data have decided, so that the record has them."""
        self.parameters = self.parameters.model_copy(update=values)

    def say(self, text: str) -> str:
        self.context.on_message(text)
        return text

    def check_size(self, what: str, size_bytes: int) -> None:
        check_size(what, size_bytes, self.parameters, self.context)

    def require(self, what: str, size_bytes: int) -> None:
        """Refuse, before it is taken, memory that `memory_limit` has no room for."""
        self.budget.require(what, size_bytes, self.foreseen_bytes)

    def planning_bytes(self) -> int:
        """For finding the scans."""
        return _PLANNING_BYTES_PER_SAMPLE * self.input_samples

    def foreseen_bytes(self) -> int:
        """A generous bound on the needs that are yet to be declared, from what is known so far."""
        return 0

    @property
    def fewest_pixels(self) -> str:
        return f"even {self.lanes} pixels of these scans" if self.lanes > 1 else "even one detector"

    def for_each_strip(
        self, pixels: Indices, work: Callable[[Indices], None], needs: Needs, until: float
    ) -> None:
        """Share these pixels among the threads, as (block, lane) strips that fit the memory.

        `until` is the fraction of the job that is then done.
        """
        self.require(self.fewest_pixels, needs.least_bytes)
        strips, threads = share_out(pixels, needs, self.parameters, self.lanes, self.budget)
        self.budget.tidy()
        for_each(strips, work, threads, self.context.progress_between(self.progress, until))
        self.budget.tidy()
        self.progress = until

    # What the runner leaves to the kind of strip that a recipe works on.

    def open_outputs(self) -> None:
        pass

    def new_strip(self, groups: Indices) -> Any:
        raise NotImplementedError

    def snapshot(self, strip: Any) -> Snapshot:
        raise NotImplementedError

    def store(self, strip: Any) -> None:
        pass

    def close_outputs(self) -> None:
        pass


def samples_of(part: Dataset) -> int:
    shape = part["signal"].shape if "signal" in part else ()
    return matrix_shape(shape)[0]


def held_bytes(parts: list[Dataset]) -> int:
    """Everything but their signals is used whole, and joining them makes a copy."""
    arrays = [one for part in parts for name, one in part.arrays.items() if name != "signal"]
    size_bytes = array_bytes([arrays, [dict(part.extensions) for part in parts]])
    size_bytes += sum(one.nbytes for one in arrays if isinstance(one, OnDisk))
    return min(len(parts), 2) * size_bytes + _BYTES_PER_SAMPLE * sum(map(samples_of, parts))
