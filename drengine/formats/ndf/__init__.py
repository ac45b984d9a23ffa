"""NDF, the convention by which an HDS tree holds an array and what describes it."""

from drengine.formats.ndf.reader import read
from drengine.formats.ndf.warming import warm_up
from drengine.formats.ndf.writer import write

__all__ = ["read", "warm_up", "write"]
