"""The names by which HDS v5 lays its tree out in HDF5."""

from collections.abc import Iterator

import numpy as np

TYPE_ATTRIBUTE = "CLASS"
ROOT_NAME_ATTRIBUTE = "HDS_ROOT_NAME"
DIMENSIONS_ATTRIBUTE = "HDS_STRUCTURE_DIMS"


def cell_names(shape: tuple[int, ...]) -> Iterator[str]:
    """The groups of a structure array, in C order. Subscripts are Fortran's."""
    for index in np.ndindex(shape):
        subscripts = ",".join(str(position + 1) for position in reversed(index))
        yield f"ARRAY_OF_STRUCTURES_CELL({subscripts})"
