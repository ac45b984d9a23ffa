"""Requests recorded from Apache Axis and SOAP::Lite, sent again as they were."""

import asyncio
from base64 import b64encode

import pytest

from drengine import formats
from drengine.client import Client
from drengine.engine.core import State
from tests.frontends.wire import RECORDINGS, recorded_parameters, replay

CALLERS = ["axis", "soaplite-named", "soaplite-positional"]
RECORDED_VALUES = {
    "pcf_half_length": 60,
    "ds_length": 300,
    "ss_length": 6000,
    "phase_degree": 2,
    "weight_limit": 0.1,
    "phase_low": 0.05,
    "phase_high": 1.0,
    "deglitch": 3,
    "threads": 1,
}


def test_every_recording_is_replayed_here():
    operations = ["setParameters", "dataReduction", "exitSOAP"]
    replayed = {f"{caller}-{operation}" for caller in CALLERS for operation in operations}
    replayed |= {"axis-sixargs-setParameters", "soaplite-nonascii-dataReduction"}
    assert {path.stem for path in RECORDINGS.iterdir()} == replayed


@pytest.mark.parametrize("caller", CALLERS)
def test_recorded_values_reach_the_output(daemon, folder, caller):
    Client(daemon.zmq_address).set_parameters(pcfSize_h=20, dsSize=100, deglitch=0)

    assert replay(daemon.soap_address, f"{caller}-setParameters").http_status == 200
    response = replay(
        daemon.soap_address, f"{caller}-dataReduction", b">/data/", f">{folder}/".encode()
    )

    assert (response.http_status, response.text) == (200, str(folder / "out.sdf"))
    assert formats.read(folder / "out.sdf").provenance.input == str(folder / "in.sdf")
    assert recorded_parameters(folder / "out.sdf", RECORDED_VALUES) == RECORDED_VALUES


def test_base64_text_is_decoded_and_digits_stay_text(daemon, folder, data_roots):
    source = (folder / "in.sdf").rename(folder / "iné.sdf")
    recorded, ours = b64encode("/data/iné".encode()), b64encode(bytes(folder / "iné"))

    response = replay(daemon.soap_address, "soaplite-nonascii-dataReduction", recorded, ours)

    assert response.text == str(data_roots[0] / "007.sdf")
    assert formats.read(data_roots[0] / "007.sdf").provenance.input == str(source)


def test_six_arguments_get_a_clear_fault(daemon):
    code, message = replay(daemon.soap_address, "axis-sixargs-setParameters").fault
    assert code == "Client.BAD_REQUEST"
    assert message.startswith("setParameters(pcfSize_h, dsSize, ")
    assert message.endswith("takes 9 arguments, not 6")


@pytest.mark.parametrize("caller", CALLERS)
async def test_recorded_exit_stops_the_engine(local_service, caller):
    response = await asyncio.to_thread(replay, local_service.soap_address, f"{caller}-exitSOAP")
    assert response.http_status == 200
    assert local_service.engine.state is State.STOPPING
