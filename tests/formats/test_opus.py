import gzip
import struct

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import drengine
from drengine import BadDataError, DrengineError
from drengine.model.header import Header

SAMPLE, SECOND_CHANNEL, STATUS, SETTINGS = 0x0807, 0x8000, 0x10, 0x30
OPD_CM = (np.arange(2000) - 400) / 16000
BURST = np.exp(-((OPD_CM * 1200) ** 2)) * np.cos(2 * np.pi * 2500 * OPD_CM)


def values(**named):
    def one(key, value):
        if isinstance(value, str):
            kind, stored = 2, value.encode().ljust(len(value) // 4 * 4 + 4, b"\0")
        else:
            kind = int(isinstance(value, float))
            stored = struct.pack("<d" if kind else "<i", value)
        return key.upper().encode() + struct.pack("<x2h", kind, len(stored) // 2) + stored

    return b"".join(one(*pair) for pair in named.items()) + b"END\0\0\0\0\0"


def opus_file(path, channels, **settings):
    blocks = [(SETTINGS, values(**{"hfl": 8000.0, "lwn": 16000.0, "pkl": 400, **settings}))]
    for kind, samples in zip((SAMPLE, SAMPLE | SECOND_CHANNEL), channels, strict=False):
        status = values(npt=len(samples), fxv=0.0, lxv=len(samples) - 1.0, csf=2.0, dxu="PNT")
        blocks += [(kind | STATUS, status), (kind, (samples / 2).astype("<f4").tobytes())]
    starts = 24 + 12 * len(blocks) + np.cumsum([0, *(len(content) for _, content in blocks)])
    start = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622.0, 24, len(blocks), len(blocks))
    entries = (
        struct.pack("<3i", kind, len(content) // 4, at)
        for (kind, content), at in zip(blocks, starts, strict=False)
    )
    path.write_bytes(start + b"".join(entries) + b"".join(content for _, content in blocks))
    return path


@pytest.mark.parametrize(
    ("mode", "sweeps", "return_peak"),
    [("SN", [BURST], -1), ("SD", [BURST, BURST[::-1]], 1599), ("SD", [BURST, BURST], 400)],
)
def test_sweeps_and_detectors_are_told_apart(tmp_path, mode, sweeps, return_peak):
    record = np.concatenate(sweeps)
    path = opus_file(tmp_path / "a.0", [record, -3 * record], aqm=mode, prl=return_peak)
    result = drengine.reduce(path, scale="density")
    truth = np.sqrt(np.pi) / 2400 * np.exp(-((np.pi * (result["wavenumber"] - 2500) / 1200) ** 2))
    assert result.provenance.sizes["scans"] == len(sweeps)
    np.testing.assert_allclose(result["spectrum"], np.outer(truth, [1, 3]), atol=3e-3 * truth.max())


def test_the_header_keeps_text_as_text(tmp_path):
    name = "it's\n/ = " + "'" * 80
    dataset = drengine.read(opus_file(tmp_path / "a.0", [BURST], snm=name, res=4.0))
    assert dataset["laser_wavelength_nm"] == 625
    assert {len(card) for card in dataset.header} == {80}
    header = Header(drengine.read(drengine.write(dataset, tmp_path / "a.fits")).header)
    assert header.text("OBJECT").startswith("it's / = ''")
    assert header.number("RES") == 4


def test_damage_is_refused_and_no_detector_is_passed_over(tmp_path):
    path = opus_file(tmp_path / "a.0", [BURST, BURST])
    whole, random = path.read_bytes(), np.random.default_rng(0)
    path.write_bytes(whole[:-100])
    with pytest.raises(BadDataError, match="cut short"):
        drengine.read(path)
    for _ in range(200):
        damaged = bytearray(whole)
        damaged[random.integers(4, 260)] = random.integers(256)
        path.write_bytes(damaged)
        try:
            assert len(drengine.read(path)["signal"])
        except DrengineError as error:
            assert "a.0" in str(error)


def test_a_real_file_through_a_daemon_gives_opus_own_spectrum(public_data, client, folder):
    content = (public_data / "recordings/so20170608.ifg.050").read_bytes()
    (path := folder / "so20170608.ifg.050").write_bytes(content)
    settings = {"apodization": "norton_beer_medium", "phase": "mertz", "zero_fill": 4}
    result = drengine.read(client.reduce(path, folder / "out", **settings))
    assert result.provenance.sizes["scans"] == 2
    assert not result["quality"].any()

    (packed := folder / "packed.gz").write_bytes(gzip.compress(content, 1))
    stored = drengine.read(packed)
    assert stored["laser_wavelength_nm"] == pytest.approx(1e7 / 15798.1611)
    for detector, (low, high) in enumerate([(5500, 11500), (4000, 5500)]):
        inside = (low < stored["stored_wavenumber"]) & (stored["stored_wavenumber"] < high)
        theirs = stored["stored_spectrum"][inside, detector]
        spline = CubicSpline(result["wavenumber"], result["spectrum"][:, detector])
        ours = spline(stored["stored_wavenumber"][inside])
        assert np.std(ours * (ours @ theirs) / (ours @ ours) - theirs) < 1e-3 * theirs.max()
