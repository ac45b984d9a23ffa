import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urljoin

import pytest
import requests
from lxml import etree

from drengine.client import Client
from drengine.engine.core import Engine
from drengine.frontends.endpoint import Endpoint, resolve_host
from drengine.frontends.soap import protocol
from drengine.frontends.web import serve_web
from tests.frontends.wire import TIMEOUT_S, envelope, post, recorded_parameters

PUBLISHED_WSDL = Path(__file__).parents[2] / "protocols" / "SOAP2FTS.wsdl"


def get(url, **headers):
    return requests.get(url, headers=headers, timeout=TIMEOUT_S)


def reduce_call(arguments):
    return envelope(f"<dataReduction>{arguments}</dataReduction>")


def test_served_wsdl_is_the_published_one(daemon):
    served = get(f"{daemon.soap_address}?wsdl", Host="localhost:8082")
    assert served.text == PUBLISHED_WSDL.read_text()


def test_wsdl_address_follows_each_requester(daemon):
    for host in ["first.example:1", "second.example:2"]:
        wsdl = etree.fromstring(get(f"{daemon.soap_address}?wsdl", Host=host).content)
        assert wsdl.xpath("//@location") == [f"http://{host}/services/SOAP2FTS"]


MALFORMED = {
    "zero bytes": (b"", "BAD_REQUEST", "empty"),
    "not XML": (b"reduce, please", "BAD_REQUEST", "not well-formed"),
    "not UTF-8": (envelope("@").replace(b"@", b"\xff"), "BAD_REQUEST", "not well-formed"),
    "no envelope": (b"<dataReduction/>", "BAD_REQUEST", "expected a SOAP 1.1 Envelope"),
    "empty Body": (envelope(""), "BAD_REQUEST", "Body is missing or empty"),
    "DOCTYPE": (
        b'<!DOCTYPE e [<!ENTITY x "n">]>' + reduce_call("<inPath>i&x;</inPath>"),
        "BAD_REQUEST",
        "DOCTYPE",
    ),
    "too long": (envelope(" " * protocol.MAX_REQUEST_BYTES), "TOO_LARGE", "longer than"),
    "unknown operation": (envelope("<reduce/>"), "UNKNOWN_ACTION", "has setParameters"),
    "a Fault": (envelope("<e:Fault/>"), "UNKNOWN_ACTION", "Fault"),
    "unknown name": (reduce_call("<input>a</input>"), "BAD_PARAMETER", "no argument 'input'"),
    "repeated name": (reduce_call("<inPath/><inPath/>"), "BAD_PARAMETER", "more than once"),
    "structure": (reduce_call("<inPath><a/></inPath>"), "BAD_PARAMETER", "single value"),
    "nil input": (reduce_call('<inPath xsi:nil="true"/>'), "BAD_PARAMETER", "in is missing"),
    "dangling href": (reduce_call('<inPath href="#id9"/>'), "BAD_REQUEST", "#id9"),
    "circular href": (reduce_call('<inPath id="a" href="#a"/>'), "BAD_REQUEST", "#a"),
    "bad base64": (
        reduce_call('<inPath xsi:type="xsd:base64Binary">/w==</inPath>'),
        "BAD_REQUEST",
        "inPath is not UTF-8 text in base64",
    ),
    "bad number": (
        envelope("<setParameters><dsSize>2.5</dsSize></setParameters>"),
        "BAD_PARAMETER",
        "dsSize must be an integer, not '2.5'",
    ),
    "bad JSON": (
        envelope("<obey><action>PING</action><arguments>in=a</arguments></obey>"),
        "BAD_REQUEST",
        "not valid JSON",
    ),
}


@pytest.mark.parametrize(("body", "status", "cause"), MALFORMED.values(), ids=MALFORMED)
def test_malformed_request_gets_a_fault(daemon, body, status, cause):
    code, message = post(daemon.soap_address, body).fault
    assert code == f"Client.{status}"
    assert cause in message


def test_named_arguments_left_out_take_their_defaults(daemon, folder):
    Client(daemon.zmq_address).set_parameters(pcfSize_h=20)
    post(daemon.soap_address, envelope("<setParameters><DSSIZE>200</DSSIZE></setParameters>"))
    written = post(daemon.soap_address, reduce_call(f"<inPath>{folder}/in</inPath>")).text

    expected = {"pcf_half_length": 60, "ds_length": 200}
    assert recorded_parameters(written, expected) == expected


async def test_a_bug_in_translation_is_an_internal_fault(local_service, monkeypatch, caplog):
    monkeypatch.setattr(protocol, "_operation", lambda envelope: {}["secret detail"])
    response = await asyncio.to_thread(post, local_service.soap_address, envelope("<exitSOAP/>"))

    assert response.fault[0] == "Server.INTERNAL"
    assert "secret detail" not in response.text
    assert "secret detail" in caplog.text


async def test_blocked_calls_keep_no_other_from_being_heard(local_service, folder, gate):
    address, calls = local_service.soap_address, 40

    def reduce_all_at_once():
        bodies = [reduce_call(f"<inPath>{folder}/in</inPath>")] * calls
        with ThreadPoolExecutor(calls) as callers, Client(address, timeout_s=TIMEOUT_S) as client:
            responses = callers.map(post, [address] * calls, bodies)
            all_accepted = any(client.ping()["jobs"] == calls for _ in range(1000))
            gate.set()
            return all_accepted, list(responses)

    all_accepted, responses = await asyncio.to_thread(reduce_all_at_once)
    assert all_accepted
    assert len({response.text for response in responses if response.http_status == 200}) == calls


def test_a_ready_daemon_passes_both_health_checks(daemon):
    assert get(urljoin(daemon.soap_address, "/healthz")).status_code == 200
    assert get(urljoin(daemon.soap_address, "/readyz")).status_code == 200


async def test_a_cold_daemon_is_healthy_but_not_ready(local_service):
    health = await asyncio.to_thread(get, urljoin(local_service.soap_address, "/healthz"))
    readiness = await asyncio.to_thread(get, urljoin(local_service.soap_address, "/readyz"))
    assert (health.status_code, readiness.status_code, readiness.text) == (200, 503, "starting\n")


async def test_a_call_that_waits_through_the_stop_still_gets_its_answer(folder, gate):
    engine = Engine([folder])
    async with serve_web(engine, Endpoint(resolve_host("127.0.0.1"), 0)) as address:
        call = asyncio.to_thread(post, address, reduce_call("<inPath>in</inPath>"))
        response = asyncio.create_task(call)
        async with asyncio.timeout(TIMEOUT_S):
            while not (await engine.obey("PING", {})).result["jobs"]:
                await asyncio.sleep(0.005)
        engine.stop()
        await engine.run(lambda: None, drain_deadline_s=0)

    assert (await response).fault[0] == "Server.CANCELLED"
