"""HDS, the tree that an `.sdf` file holds, in its two unrelated encodings."""

from drengine.formats.hds.container import SIGNATURES, outline, read
from drengine.formats.hds.v5_writer import write

__all__ = ["SIGNATURES", "outline", "read", "write"]
