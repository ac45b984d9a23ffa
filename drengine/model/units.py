"""Constants that convert between the spectral units."""

LIGHT_KM_PER_S = 299_792.458
GHZ_PER_WAVENUMBER = LIGHT_KM_PER_S / 1e4
