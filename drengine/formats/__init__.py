"""Files to and from `Dataset`: NDF in HDS v4 and v5, and NumPy archives."""

from drengine.formats.files import outline, read, warm_up, write
from drengine.formats.paths import input_path, output_path

__all__ = ["input_path", "outline", "output_path", "read", "warm_up", "write"]
