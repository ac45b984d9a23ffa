"""A data-reduction engine for imaging Fourier transform spectrometers."""
