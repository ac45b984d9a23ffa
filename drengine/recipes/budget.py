"""Shares a job's memory between its arrays and its threads, and refuses what cannot fit."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from drengine.model.errors import TooLargeError
from drengine.model.parameters import Parameters
from drengine.model.sizes import in_words
from drengine.recipes.context import Context
from drengine.runtime import heap
from drengine.runtime.machine import memory_bytes
from drengine.runtime.plans import RationedPlans
from drengine.runtime.threads import usable_cores
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.simd.lanes import LANES

_WIDEST_STRIP = 4
"""Blocks. Wider strips gather no faster, and share out less evenly."""
_LEAST_STRIPS_PER_THREAD = 10
"""Keeps the blocks in hand to a small part of the cube, however many threads there are."""
_USUAL_STRIP_BYTES = 12 << 20

# Shares of the limit. The readers keep the signals to a further twentieth.
_WORKING_SHARE = 0.7
_CUBE_SHARE, _ALL_CUBES_SHARE = 0.05, 0.15
_PLAN_SHARE = 0.1
_FREED_SHARE = 0.08
_SMALL_CUBE_BYTES = 1 << 16
"""Not worth a scratch file."""


@dataclass
class Needs:
    """Upper bounds on the memory of a pass over the pixels. Each stage adds its own."""

    samples: int = 1
    block_bytes: int = 0
    """For one group of pixels, as they go from stage to stage."""
    shared_bytes: int = 0
    passing_bytes: int = 0
    """The most that one stage adds for a group, and frees before the next."""

    def add_rows(self, rows: int) -> None:
        """Of a block."""
        self.block_bytes += 4 * LANES * rows

    def add_passing_rows(self, rows: int) -> None:
        self.add_passing(4 * LANES * rows)

    def add_passing(self, size_bytes: int) -> None:
        self.passing_bytes = max(self.passing_bytes, size_bytes)

    @property
    def group_bytes(self) -> int:
        return self.block_bytes + self.passing_bytes

    @property
    def least_bytes(self) -> int:
        return self.shared_bytes + self.group_bytes


@dataclass
class Budget:
    """What one job may take. With no limit it allows everything."""

    limit_bytes: int | None = None
    held: dict[Hashable, int] = field(default_factory=dict)
    """The bytes of whatever stays in memory to the end of the job."""
    foreseen_bytes: int = 0
    """A generous bound on what the job's other recordings will need."""
    _cube_bytes: int = 0

    @property
    def free_bytes(self) -> float:
        """For the work in hand."""
        if not self.limit_bytes:
            return math.inf
        return _WORKING_SHARE * self.limit_bytes - sum(self.held.values())

    def admits_cube(self, size_bytes: int) -> bool:
        """Whether it may be in memory, and if so counts it. Otherwise it goes to a scratch file."""
        if not self.limit_bytes or size_bytes <= _SMALL_CUBE_BYTES:
            return True
        room_bytes = _ALL_CUBES_SHARE * self.limit_bytes - self._cube_bytes
        if size_bytes > min(_CUBE_SHARE * self.limit_bytes, room_bytes):
            return False
        self._cube_bytes += size_bytes
        return True

    def require(self, what: str, size_bytes: int, foresee: Callable[[], int]) -> None:
        """Refuse what does not fit. The limit that is named also covers what is foreseen."""
        if self.limit_bytes and size_bytes > self.free_bytes:
            most_bytes = max(size_bytes, foresee(), self.foreseen_bytes) + sum(self.held.values())
            raise TooLargeError(
                f"memory_limit is {self.limit_bytes / 1e6:g} MB, which is too little for {what}; "
                f"the reduction would need {math.floor(most_bytes / _WORKING_SHARE / 1e6) + 1} MB"
            )

    def tidy(self) -> None:
        """Between two pieces of work, so that what the first has freed does not add to the next."""
        if self.limit_bytes:
            heap.give_back()


@contextmanager
def frugal(context: Context, limit_bytes: int | None) -> Iterator[None]:
    """Keeps what is only kept for speed, plans and freed memory, to small shares of the limit."""
    if not limit_bytes:
        yield
        return
    plans = context.plans
    context.plans = RationedPlans(plans, int(_PLAN_SHARE * limit_bytes))
    try:
        with heap.keeping_at_most(int(_FREED_SHARE * limit_bytes)):
            yield
    finally:
        context.plans = plans
        heap.give_back()


def check_size(what: str, size_bytes: int, parameters: Parameters, context: Context) -> None:
    """Refuse, before it is allocated, what is over the caller's limit or could never fit."""
    if context.cube_bytes and size_bytes > context.cube_bytes:
        bound = f"the limit cube_bytes is {in_words(context.cube_bytes)}"
    elif not parameters.memory_limit and size_bytes > memory_bytes():
        bound = f"the machine has {in_words(memory_bytes())}"
    else:
        return
    raise TooLargeError(f"{what} would take {in_words(size_bytes)}, and {bound}")


def share_out(
    pixels: Indices, needs: Needs, parameters: Parameters, lanes: int, budget: Budget
) -> tuple[list[Indices], int]:
    """Strips, each of a few groups of `lanes` pixels, and the threads to give them to."""
    heap.keep_scratch_on_the_heap()
    groups = group_pixels(pixels) if lanes == LANES else pixels[:, np.newaxis]
    cores = len(usable_cores())
    threads = min(parameters.threads or cores, cores)
    widest = min(
        _WIDEST_STRIP if lanes == LANES else 1,
        _USUAL_STRIP_BYTES // (4 * LANES * needs.samples),
        len(groups) // (_LEAST_STRIPS_PER_THREAD * threads),
    )
    if budget.limit_bytes:
        affordable = max(int(budget.free_bytes - needs.shared_bytes) // needs.group_bytes, 1)
        threads = min(threads, affordable)
        widest = min(widest, affordable // threads)
    strips = []
    while len(groups):
        # The last strips are narrower, so that the threads finish together.
        width = max(min(widest, len(groups) // (2 * threads - 1)), 1)
        strips.append(groups[:width])
        groups = groups[width:]
    return strips, threads
