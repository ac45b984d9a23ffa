import numpy as np

from drengine.steps.spectra.coadd import Noise, coadd


def test_mean_and_its_variance_match_numpy():
    random = np.random.default_rng(0)
    spectra = (1e-20 * (100 + random.standard_normal((2, 7, 3000, 16)))).astype(np.float32)
    included = random.random((2, 7, 16)) < 0.7
    included[:, :2], included[0, 1:, 3] = True, False
    mean, variance, *_ = coadd(spectra, included, Noise(0, 3000, 1), weighs=False)
    kept = np.ma.array(spectra.astype(float), mask=~included[:, :, None].repeat(3000, axis=2))
    np.testing.assert_allclose(mean, kept.mean(axis=1), rtol=1e-7)
    expected = kept.var(axis=1, ddof=1) / kept.count(axis=1)
    np.testing.assert_allclose(
        variance.mean(axis=1), expected.filled(np.nan).mean(axis=1), rtol=0.01
    )
