import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from drengine.cli import app
from drengine.engine.settings import Limits
from drengine.frontends.configuration import load_settings
from drengine.frontends.settings import Settings
from drengine.model.errors import BadParameterError, NotFoundError

PROJECT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def from_text(text, environment=None, encoding="utf-8", **options):
        (tmp_path / "drengine.toml").write_text(text, encoding)
        return load_settings(tmp_path / "drengine.toml", environment or {}, options)

    return from_text


def test_options_lie_over_the_environment_and_that_over_the_file(load, tmp_path):
    text = """
        data_roots = ["data"]
        http_port = 1
        zmq_port = 1
        drain_seconds = 1
        limits = {queue_jobs = 1, payload_bytes = "1 GiB"}
        parameters = {dsSize = 100, apodization = "Hann"}
    """
    environment = {
        "DRENGINE_HTTP_PORT": "2",
        "DRENGINE_ZMQ_PORT": "2",
        "DRENGINE_LIMITS_QUEUE_JOBS": "2",
        "DRENGINE_PARAMETERS_DS_LENGTH": "200",
        "DRENGINE_STATE_DIR": "state",
        "DRENGINE_ALLOWED_HOSTS": "a.example, B.example",
        "DRENGINE_PREWARM": "[{shape = [900, 2]}]",
        "DRENGINE_ADDRESS": "for clients",
    }
    settings = load(text, environment, zmq_port=3, host=None)

    assert (settings.drain_seconds, settings.http_port, settings.zmq_port) == (1, 2, 3)
    assert (settings.limits.queue_jobs, settings.limits.payload_bytes) == (2, 2**30)
    assert (settings.parameters.ds_length, settings.parameters.apodization) == (200, "hann")
    assert (settings.data_roots, settings.state_dir) == ((tmp_path / "data",), Path.cwd() / "state")
    assert settings.allowed_hosts == ("a.example", "b.example")
    assert settings.prewarm[0].shape == (900, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(load, encoding):
    assert load('data_roots = ["/é"]\r\n', encoding=encoding).data_roots == (Path("/é"),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("http_port = ", "is not valid TOML: Invalid value"),
        ("htp_port = 1", "there is no setting 'htp_port'; the nearest is http_port"),
        ("queue_jobs = 1", "the nearest is limits.queue_jobs"),
        ("[limits]\nqueue = 1", "no setting 'limits.queue'; the nearest is queue_jobs"),
        ("http_port = 70000", "http_port must be less than or equal to 65535, not 70000"),
        ("http_port = true", "http_port must be a number"),
        ('data_roots = "/data"', "data_roots must be a list in brackets, not '/data'"),
        ("state_dir = 3", "state_dir must be a path in quotes, not 3"),
        ("limits = 3", "limits must be a table"),
        ("parameters = 3", "parameters must be a table"),
        ('log_format = "xml"', "log_format must be 'plain' or 'json', not 'xml'"),
        ('[limits]\ncube_bytes = "big"', "limits.cube_bytes must be a size such as"),
        ('[parameters]\ndsSize = "many"', "dsSize must be an integer, not 'many'"),
        ("[[prewarm]]\nshape = [100, 2]", "prewarm[1] must have a zpd_sample below its 100"),
        ('tls_key = "key"', "tls_certificate and tls_key must be given together"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, tmp_path, text, cause):
    with pytest.raises(BadParameterError) as raised:
        load(text)
    assert str(raised.value).startswith(str(tmp_path / "drengine.toml"))
    assert cause in str(raised.value)


@pytest.mark.parametrize(
    "variable", ["DRENGINE_HTTP_PORT", "DRENGINE_LIMITS_QUEUE", "DRENGINE_PARAMETERS_DSSIZE"]
)
def test_a_mistake_in_the_environment_is_named_with_its_variable(load, variable):
    with pytest.raises(BadParameterError, match=f"^{variable}: "):
        load("", {variable: "many"})


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NotFoundError, match=r"absent\.toml does not exist"):
        load_settings(tmp_path / "absent.toml", {}, {})


def test_checking_prints_the_settings_but_not_the_token():
    token = "secret" * 4
    run = CliRunner().invoke(app, ["serve", "--check"], env={"DRENGINE_TOKEN": token})
    assert json.loads(run.stdout)["http_port"] == 8082
    assert token not in run.output


def test_the_example_loads_and_the_manual_names_every_setting():
    assert load_settings(PROJECT / "deploy" / "drengine.toml", {}, {}).state_dir
    manual = (PROJECT / "docs" / "service.md").read_text()
    names = [*Settings.model_fields, *Limits.model_fields]
    assert [name for name in names if f"`{name}`" not in manual] == []
