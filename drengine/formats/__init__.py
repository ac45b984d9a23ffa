"""Files to and from `Dataset`: NDF, FITS, NumPy archives and text tables, plain or gzipped."""

from drengine.formats.files import outline, read, warm_up, write
from drengine.formats.paths import input_path, output_path

__all__ = ["input_path", "outline", "output_path", "read", "warm_up", "write"]
