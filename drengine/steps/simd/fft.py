"""A mixed-radix FFT of all the columns of a complex block at once.

Library FFTs cannot be called from a kernel, and run along rows; this one needs no transpose.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import Block
from drengine.steps.simd.phasors import load_complex, store_complex, times_i

Roots = NDArray[np.complex64]

_CACHED_LENGTH = 160
_SIN_THIRD = math.sqrt(0.75)
_COS_1, _SIN_1 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_2, _SIN_2 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


class FourierPlan(NamedTuple):
    """The factors and twiddles of one transform length."""

    radices: NDArray[np.int64]
    roots: Roots
    """exp(-2 pi i k / length)."""
    slots: NDArray[np.int64]
    """Where `fft_in_place` leaves each frequency."""


def radices_of(length: int) -> list[int]:
    """The factors of `length`, each of which takes one pass."""
    radices: list[int] = []
    rest = length
    for radix in (4, *range(2, math.isqrt(length) + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return [*radices, rest] if rest > 1 else radices


def plan_fourier(length: int) -> FourierPlan:
    radices = radices_of(length)
    slots = np.arange(length).reshape(radices).transpose().ravel()
    roots = np.exp(-2j * np.pi / length * np.arange(length)).astype(np.complex64)
    return FourierPlan(np.array(radices, np.int64), roots, slots)


@kernel
def fft_in_place(block: Block, plan: FourierPlan) -> None:
    """Replace a complex block by its forward transform, in the order of `plan.slots`."""
    span, done = len(plan.roots), 0
    while span > _CACHED_LENGTH:
        _pass(block, plan.roots, span, plan.radices[done])
        span, done = span // plan.radices[done], done + 1
    # What is left are short transforms, each of which can be finished while it is in L1.
    rows = 2 * span * (_CACHED_LENGTH // span)
    for first in range(0, 2 * len(plan.roots), rows):
        piece, left = block[first : min(first + rows, 2 * len(plan.roots))], span
        for radix in plan.radices[done:]:
            _pass(piece, plan.roots, left, radix)
            left //= radix


@kernel
def _pass(block: Block, roots: Roots, span: int, radix: int) -> None:
    """Split each transform of length `span` into `radix` shorter ones (decimation in frequency)."""
    gap, turn, length = span // radix, len(roots) // span, min(len(block) // 2, len(roots))
    if radix > 5:
        _pass_of_any(block, roots, length, span, radix)
        return
    for start in range(0, length, span):
        for j in range(gap):
            root = np.uint64(j * turn)
            if radix == 4:
                _split_in_4(block, start + j, gap, roots, root)
            elif radix == 5:
                _split_in_5(block, start + j, gap, roots, root)
            elif radix == 3:
                _split_in_3(block, start + j, gap, roots, root)
            else:
                _split_in_2(block, start + j, gap, roots, root)


@kernel
def _split_in_2(block: Block, at: int, gap: int, roots: Roots, root: np.uint64) -> None:
    a, b = load_complex(block, at), load_complex(block, at + gap)
    store_complex(block, at, a + b)
    store_complex(block, at + gap, (a - b) * roots[root])


@kernel
def _split_in_3(block: Block, at: int, gap: int, roots: Roots, root: np.uint64) -> None:
    a, b, c = (
        load_complex(block, at),
        load_complex(block, at + gap),
        load_complex(block, at + 2 * gap),
    )
    even, odd = a - (b + c) * 0.5, times_i(c - b) * _SIN_THIRD
    store_complex(block, at, a + (b + c))
    store_complex(block, at + gap, (even + odd) * roots[root])
    store_complex(block, at + 2 * gap, (even - odd) * roots[root + root])


@kernel
def _split_in_4(block: Block, at: int, gap: int, roots: Roots, root: np.uint64) -> None:
    a, c = load_complex(block, at), load_complex(block, at + 2 * gap)
    b, d = load_complex(block, at + gap), load_complex(block, at + 3 * gap)
    first, second, even, odd = a + c, b + d, a - c, times_i(d - b)
    store_complex(block, at, first + second)
    store_complex(block, at + gap, (even + odd) * roots[root])
    store_complex(block, at + 2 * gap, (first - second) * roots[root + root])
    store_complex(block, at + 3 * gap, (even - odd) * roots[root + root + root])


@kernel
def _split_in_5(block: Block, at: int, gap: int, roots: Roots, root: np.uint64) -> None:
    a, twice = load_complex(block, at), root + root
    b, e = load_complex(block, at + gap), load_complex(block, at + 4 * gap)
    c, d = load_complex(block, at + 2 * gap), load_complex(block, at + 3 * gap)
    outer, inner, outer_odd, inner_odd = b + e, c + d, times_i(e - b), times_i(d - c)
    store_complex(block, at, a + outer + inner)
    even, odd = a + outer * _COS_1 + inner * _COS_2, outer_odd * _SIN_1 + inner_odd * _SIN_2
    store_complex(block, at + gap, (even + odd) * roots[root])
    store_complex(block, at + 4 * gap, (even - odd) * roots[twice + twice])
    even, odd = a + outer * _COS_2 + inner * _COS_1, outer_odd * _SIN_2 - inner_odd * _SIN_1
    store_complex(block, at + 2 * gap, (even + odd) * roots[twice])
    store_complex(block, at + 3 * gap, (even - odd) * roots[twice + root])


@kernel
def _pass_of_any(block: Block, roots: Roots, length: int, span: int, radix: int) -> None:
    gap, turn = span // radix, len(roots) // span
    inputs = empty_block(2 * radix)
    for start in range(0, length, span):
        for j in range(gap):
            for term in range(radix):
                store_complex(inputs, term, load_complex(block, start + j + term * gap))
            for output in range(radix):
                total = load_complex(inputs, 0)
                for term in range(1, radix):
                    root = roots[output * term % radix * gap * turn]
                    total = total + load_complex(inputs, term) * root
                store_complex(block, start + j + output * gap, total * roots[output * j * turn])
