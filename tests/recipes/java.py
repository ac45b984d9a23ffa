"""The parameters, and the measure of error, with which the Java engine's results were made."""

import numpy as np

JAVA_PARAMETERS = {
    "pcfSize_h": 80,
    "dsSize": 300,
    "ssSize": 6000,
    "fittingDegree": 2,
    "weight_limit": 0.1,
    "wn_lBound": 0.05,
    "wn_uBound": 0.95,
    "deglitch": 3,
}


def rms_over_peak(spectrum, truth, low=0.08, high=0.32):
    """Each pixel's error between two fractions of Nyquist."""
    of_nyquist = np.linspace(0, 1, len(truth))
    error = (spectrum - truth)[(low <= of_nyquist) & (of_nyquist <= high)]
    return np.sqrt(np.mean(error**2, axis=0)) / truth.max(axis=0)
