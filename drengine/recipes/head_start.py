"""On a first run, a second process compiles the kernels that a reduction comes to last."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from drengine.runtime.compiled import watching_compilation
from drengine.runtime.threads import usable_cores
from drengine.steps.blocks import scatter, split_blocks
from drengine.steps.interferograms.baseline import plan_baseline, subtract_baselines
from drengine.steps.interferograms.distortion import find_rails
from drengine.steps.phase.core_spectrum import whitened_spectra
from drengine.steps.phase.forman import PhaseCorrector
from drengine.steps.simd.lanes import LANES
from drengine.steps.spectra.residue import LEAST_REACH, plan_residue, residues
from drengine.steps.spectra.transform import Transform

_PROGRAM = f"from {__name__} import compile_later_kernels; compile_later_kernels()"


@contextmanager
def head_start() -> Iterator[None]:
    """The two share nothing but the kernels on disk, so either may end or fail at any time."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not helpers and len(usable_cores()) > 1:
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-P", "-c", _PROGRAM]
                helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with watching_compilation(start):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def compile_later_kernels() -> None:
    reach = LEAST_REACH
    rows = np.arange(-2.0 * reach, 2 * reach)
    burst, corrector = np.sinc(rows / 3), PhaseCorrector(2 * reach, 8)
    blocks, fitter = split_blocks(burst), corrector.fitter
    corrector(burst, 2 * reach)
    corrector.own_errors(*fitter.fit_blocks(blocks, fitter.plain_fits()))
    Transform(reach)(burst[: reach + 1])
    weights = np.ones((2, 1, 1, LANES), np.float32)
    residues(blocks[np.newaxis], weights, 2 * reach, plan_residue(reach, reach, 0.1, 0.9))
    scatter(blocks, np.arange(LANES)[np.newaxis], blocks[0].copy())
    find_rails(blocks, 0, reach, weights[0])
    whitened_spectra(blocks, 0.0, 1, reach, fitter.fourier)
    subtract_baselines(blocks, plan_baseline(rows))
