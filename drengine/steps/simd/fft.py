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


class FourierPlan(NamedTuple):
    """The factors and twiddles of one transform length."""

    radices: NDArray[np.int64]
    roots: NDArray[np.complex64]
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
    span = len(plan.roots)
    for radix in plan.radices:
        if radix == 4:
            _pass_of_4(block, plan.roots, span)
        elif radix == 5:
            _pass_of_5(block, plan.roots, span)
        elif radix == 3:
            _pass_of_3(block, plan.roots, span)
        elif radix == 2:
            _pass_of_2(block, plan.roots, span)
        else:
            _pass_of_any(block, plan.roots, span, radix)
        span //= radix


# A pass splits each transform of length `span` into `radix` shorter ones (decimation in frequency).


@kernel
def _pass_of_2(block: Block, roots: NDArray[np.complex64], span: int) -> None:
    gap, turn = span // 2, len(roots) // span
    for start in range(0, len(roots), span):
        for j in range(gap):
            at = start + j
            a, b = load_complex(block, at), load_complex(block, at + gap)
            store_complex(block, at, a + b)
            store_complex(block, at + gap, (a - b) * roots[j * turn])


@kernel
def _pass_of_3(block: Block, roots: NDArray[np.complex64], span: int) -> None:
    gap, turn = span // 3, len(roots) // span
    for start in range(0, len(roots), span):
        for j in range(gap):
            at = start + j
            a = load_complex(block, at)
            b, c = load_complex(block, at + gap), load_complex(block, at + 2 * gap)
            even, odd = a - (b + c) * 0.5, times_i(c - b) * math.sqrt(0.75)
            store_complex(block, at, a + (b + c))
            store_complex(block, at + gap, (even + odd) * roots[j * turn])
            store_complex(block, at + 2 * gap, (even - odd) * roots[2 * j * turn])


@kernel
def _pass_of_4(block: Block, roots: NDArray[np.complex64], span: int) -> None:
    gap, turn = span // 4, len(roots) // span
    for start in range(0, len(roots), span):
        for j in range(gap):
            at = start + j
            a, b = load_complex(block, at), load_complex(block, at + gap)
            c, d = load_complex(block, at + 2 * gap), load_complex(block, at + 3 * gap)
            even, odd = a - c, times_i(d - b)
            store_complex(block, at, (a + c) + (b + d))
            store_complex(block, at + gap, (even + odd) * roots[j * turn])
            store_complex(block, at + 2 * gap, ((a + c) - (b + d)) * roots[2 * j * turn])
            store_complex(block, at + 3 * gap, (even - odd) * roots[3 * j * turn])


@kernel
def _pass_of_5(block: Block, roots: NDArray[np.complex64], span: int) -> None:
    cos1, sin1 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
    cos2, sin2 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)
    gap, turn = span // 5, len(roots) // span
    for start in range(0, len(roots), span):
        for j in range(gap):
            at = start + j
            a = load_complex(block, at)
            b, c = load_complex(block, at + gap), load_complex(block, at + 2 * gap)
            d, e = load_complex(block, at + 3 * gap), load_complex(block, at + 4 * gap)
            even1, odd1 = a + (b + e) * cos1 + (c + d) * cos2, (e - b) * sin1 + (d - c) * sin2
            even2, odd2 = a + (b + e) * cos2 + (c + d) * cos1, (e - b) * sin2 - (d - c) * sin1
            store_complex(block, at, a + (b + e) + (c + d))
            store_complex(block, at + gap, (even1 + times_i(odd1)) * roots[j * turn])
            store_complex(block, at + 2 * gap, (even2 + times_i(odd2)) * roots[2 * j * turn])
            store_complex(block, at + 3 * gap, (even2 - times_i(odd2)) * roots[3 * j * turn])
            store_complex(block, at + 4 * gap, (even1 - times_i(odd1)) * roots[4 * j * turn])


@kernel
def _pass_of_any(block: Block, roots: NDArray[np.complex64], span: int, radix: int) -> None:
    gap, turn = span // radix, len(roots) // span
    inputs = empty_block(2 * radix)
    for start in range(0, len(roots), span):
        for j in range(gap):
            for term in range(radix):
                store_complex(inputs, term, load_complex(block, start + j + term * gap))
            for output in range(radix):
                total = load_complex(inputs, 0)
                for term in range(1, radix):
                    root = roots[output * term % radix * gap * turn]
                    total = total + load_complex(inputs, term) * root
                store_complex(block, start + j + output * gap, total * roots[output * j * turn])
