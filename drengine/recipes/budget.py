"""Shares a job's memory between its threads, and refuses what cannot fit."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from drengine.model.errors import TooLargeError
from drengine.model.parameters import Parameters
from drengine.model.sizes import in_words
from drengine.recipes.context import Context
from drengine.runtime.machine import memory_bytes
from drengine.runtime.threads import usable_cores
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.simd.lanes import LANES

_WIDEST_STRIP = 4
"""Blocks. Wider strips gather no faster, and share out less evenly."""
_LEAST_STRIPS_PER_THREAD = 10
"""Keeps the blocks in hand to a small part of the cube, however many threads there are."""
_USUAL_STRIP_BYTES = 16 << 20
_LARGEST_HEAP_BYTES = 31 << 20
_WORKING_SHARE = 0.6
"""The rest is for the input, which readers keep to their share, and for the output cubes."""


@dataclass
class Needs:
    """Upper bounds on the memory of a pass over the pixels. Each stage adds its own."""

    samples: int = 1
    block_bytes: int = 0
    """For one group of pixels."""
    shared_bytes: int = 0

    def add_rows(self, rows: int) -> None:
        """Of a block."""
        self.block_bytes += 4 * LANES * rows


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
    pixels: Indices, needs: Needs, parameters: Parameters, lanes: int
) -> tuple[list[Indices], int]:
    """Strips, each of a few groups of `lanes` pixels, and the threads to give them to."""
    _keep_scratch_on_the_heap()
    groups = group_pixels(pixels) if lanes == LANES else pixels[:, np.newaxis]
    cores = len(usable_cores())
    threads = min(parameters.threads or cores, cores)
    widest = min(
        _WIDEST_STRIP if lanes == LANES else 1,
        _USUAL_STRIP_BYTES // (4 * LANES * needs.samples),
        len(groups) // (_LEAST_STRIPS_PER_THREAD * threads),
    )
    if limit := parameters.memory_limit:
        affordable = int(_WORKING_SHARE * limit - needs.shared_bytes) // needs.block_bytes
        if affordable < 1:
            fewest = f"{lanes} pixels of these scans need" if lanes > 1 else "one detector needs"
            least_mb = (needs.block_bytes + needs.shared_bytes) / _WORKING_SHARE / 1e6
            raise TooLargeError(
                f"memory_limit is {limit / 1e6:g} MB, but even {fewest} {np.ceil(least_mb):g} MB"
            )
        threads = min(threads, affordable)
        widest = min(widest, affordable // threads)
    strips = []
    while len(groups):
        # The last strips are narrower, so that the threads finish together.
        width = max(min(widest, len(groups) // (2 * threads - 1)), 1)
        strips.append(groups[:width])
        groups = groups[width:]
    return strips, threads


@cache
def _keep_scratch_on_the_heap() -> None:
    """glibc maps large buffers afresh, at a page fault per 4 kB, until it has freed a larger."""
    np.empty(_LARGEST_HEAP_BYTES, np.uint8)
