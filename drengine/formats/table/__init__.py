"""Text tables: one row for each sample or channel, and one column for each detector."""

from drengine.formats.table.lines import NotATableError
from drengine.formats.table.reader import outline, read
from drengine.formats.table.writer import write

__all__ = ["NotATableError", "outline", "read", "write"]
