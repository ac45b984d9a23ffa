"""Per-pixel quality flags."""

from enum import IntFlag


class Quality(IntFlag):
    """Bits of the `quality` array. Their values are stored in files, so they never change."""

    DEAD = 1
    """The pixel is flat or has too few good samples. Its spectrum is NaN."""
    REPAIRED = 2
    """Missing samples were filled in from their neighbours."""
    DEGLITCHED = 4
    """At least one glitch was removed."""
    POOR_PHASE_FIT = 8
    """The phase that was removed misses the measured one by more than noise explains."""
    NO_BURST = 16
    """Nothing stands above the noise near zero path difference, so no phase was measured."""
    GAP = 32
    """A run of missing samples was too long to repair, and was bridged by a straight line."""
    SCANS_LEFT_OUT = 64
    """The pixel was dead or had a gap in some scans, which are not in its mean."""
    UNCALIBRATED = 128
    """A calibration that was asked for has no value for the pixel. Its spectrum is NaN."""
    POOR_REFERENCE = 256
    """A laser channel was dead, saturated or lost its fringes. The record of steps says which."""
    NO_RESPONSE = 512
    """Some channels do not respond to the blackbodies. They are NaN."""
    ODD_RESPONSIVITY = 1024
    """The pixel's responsivity is outside `responsivity_limits`."""
    NOISY = 2048
    """The pixel's noise is above `noise_limit`."""
    TRUNCATED = 4096
    """The digitiser clipped some samples."""
    TRUNCATED_UNCORRECTED = 8192
    """Some of those could not be rebuilt, so scans were cut short or left out."""
    FLUX_JUMP = 16384
    """The signal's level jumped within a scan, and the step was taken out."""
    SUSPECT = 32768
    """What the reduction left over is more than noise, so the spectrum may be wrong. A warning
    names the likely cause."""
