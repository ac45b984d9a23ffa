"""Level 1B radiometric calibration of an imaging spectrometer, after Tian et al.'s for GIFTS."""
