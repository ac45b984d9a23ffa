"""FITS. astropy is imported only when a file needs it, since it is slow to load."""

from drengine.formats.fits.hdus import SIGNATURES, outline
from drengine.formats.fits.reader import read
from drengine.formats.fits.writer import write

__all__ = ["SIGNATURES", "outline", "read", "write"]
