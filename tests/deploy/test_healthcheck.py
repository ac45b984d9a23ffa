import os
import runpy
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from drengine.cli.keygen import keygen
from drengine.cli.spawn import spawn_daemon

SCRIPT = Path(__file__).parents[2] / "deploy" / "healthcheck.py"


@pytest.fixture
def check(monkeypatch, capsys):
    def check(port, **variables):
        for name, value in {"http_port": port, **variables}.items():
            monkeypatch.setitem(os.environ, f"DRENGINE_{name.upper()}", str(value))
        with pytest.raises(SystemExit) as ending:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        return ending.value.code, capsys.readouterr().out.strip()

    return check


def test_a_ready_daemon_is_healthy(daemon, check):
    assert check(urlsplit(daemon.soap_address).port) == (0, "ready")


def test_it_needs_neither_the_token_nor_a_certificate_for_its_address(tmp_path, check, capsys):
    keygen(tmp_path)
    capsys.readouterr()
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -keyout tls.key -out tls.pem"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    config = tmp_path / "drengine.toml"
    config.write_text(
        'token_file = "token"\ntls_certificate = "tls.pem"\ntls_key = "tls.key"\nprewarm = []\n'
    )
    with spawn_daemon(tmp_path, options=[f"--config={config}"]) as daemon:
        assert check(urlsplit(daemon.soap_address).port, config=config) == (0, "ready")


def test_a_daemon_that_is_not_ready_is_unhealthy(check):
    class Starting(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(503 if self.path == "/readyz" else 200)
            self.end_headers()
            self.wfile.write(b"starting\n")

    with HTTPServer(("127.0.0.1", 0), Starting) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert check(server.server_port) == (1, "starting")


def test_no_daemon_is_unhealthy(check):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, said = check(deaf.getsockname()[1])
    assert status == 1
    assert "refused" in said
