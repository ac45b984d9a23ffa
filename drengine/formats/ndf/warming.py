"""Paying the costs of first use ahead of time."""

import io

import numpy as np

from drengine.formats.ndf.reader import read
from drengine.formats.ndf.writer import write
from drengine.model.dataset import Dataset


def warm_up() -> None:
    """Compile the DELTA kernel, and take a tiny spectrum through a file in memory."""
    from drengine.formats.ndf import delta

    delta.compile_kernels()
    file = io.BytesIO()
    write(Dataset({"spectrum": np.ones(2), "wavenumber": np.arange(2.0)}), file, "warm")
    file.seek(0)
    read(file, "")
