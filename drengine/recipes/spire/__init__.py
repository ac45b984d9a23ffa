"""From detector timelines to calibrated spectra and sky cubes, after Fulton et al.'s for SPIRE."""
