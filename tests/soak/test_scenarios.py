"""Each scenario, briefly."""

import sys

import pytest

from tests.soak import clients, malformed, restarts

pytestmark = pytest.mark.long


@pytest.mark.parametrize("scenario", [restarts.kills, restarts.stops])
def test_restarts_lose_no_job_and_spoil_no_output(tmp_path, scenario):
    findings = scenario(tmp_path, seed=1, count=1)
    assert findings.violations == []
    assert findings.figures[scenario.__name__] == 1
    assert findings.figures["jobs acknowledged"] > 0


def test_concurrent_clients_each_get_their_own_reply(tmp_path):
    findings = clients.run(tmp_path, seed=1, clients=32, requests=64)
    assert findings.violations == []
    assert findings.figures["right replies"] == 64


@pytest.mark.skipif(sys.platform != "linux", reason="reads the daemon's memory from /proc")
def test_malformed_messages_are_all_answered(tmp_path):
    # So short a run is all warming up, and can only show a gross leak.
    findings = malformed.run(tmp_path, seed=1, messages=300, growth_mb=100)
    assert findings.violations == []
    for front_end in "ZeroMQ", "SOAP":
        assert findings.figures[f"{front_end}: messages answered as they should be"] == 300
