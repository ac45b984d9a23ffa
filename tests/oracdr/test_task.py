"""The Task classes, against a daemon that they did not start."""

import asyncio
import socket
import subprocess

from drengine import Client
from drengine.cli.keygen import keygen
from drengine.cli.spawn import spawn_daemon
from drengine.frontends.bridge.server import serve_bridge
from drengine.frontends.endpoint import Endpoint, resolve_host
from tests.frontends.conftest import local_service, start_service  # noqa: F401
from tests.oracdr.perl import (
    ADD_ON,
    BADENG,
    ERROR,
    OK,
    is_true_to,
    observation,
    run_perl,
    write_parts,
)

TASK = "my $task = DREngine::Task->new('FTS2DR');"


def test_the_java_engines_calls_work_with_awkward_names(address, folder):
    work = folder / "night, ü"
    work.mkdir()
    first, second = write_parts(observation(), work, "it's é <1> & $x", 'a "b" 光')
    outcome = run_perl(
        TASK
        + """my ($in, $out) = @given;
        my @statuses = ($task->obeyw("SETPARAMETERS", ""),
                        $task->obeyw("DATAREDUCTION", "in=$in out=$out"));
        utf8::decode($in);
        report(@statuses, $task->obeyw("datareduction", "IN=$in out='a x=''1'''"),
               scalar $task->get('output'), ref $task);""",
        f"{first},{second}",
        "spectra ø",
        cwd=work,
        DRENGINE_ADDRESS=address,
    )
    transport = "ZMQ" if address.startswith("tcp") else "SOAP"
    assert outcome.values == [OK, OK, OK, f"{work}/a x='1'.sdf", f"DREngine::Task::{transport}"]
    assert is_true_to(observation(), work / "spectra ø.sdf")
    assert outcome.printed.count("FTS2DR: sizes used") == 2


def test_get_set_and_contact(address, folder):
    outcome = run_perl(
        TASK
        + """report($task->contact, $task->contactw, $task->set(dsSize => 200),
            $task->set(band => '11,13'), $task->set(zpd_map => 'map'), $task->set(absolute => 1),
            [$task->get('band')], map({ scalar $task->get($_) } qw(dsSize zpd_map absolute)),
            $task->set(dsSize => 'many'), [$task->get('colour')], scalar $task->get('colour'),
            $task->obeyw('EXIT'), scalar $task->get('state'));""",
        cwd=folder,
        DRENGINE_ADDRESS=address,
    )
    assert outcome.values == [
        *(1, 1, OK, OK, OK, OK),
        *([OK, "11", "13"], "200", f"{folder}/map", 1),
        *(ERROR, [ERROR], None),
        *(OK, "ready"),
    ]
    assert "not 'many'" in outcome.printed
    assert "left running" in outcome.printed


def test_a_failure_is_an_error_with_its_cause(address, folder):
    (folder / "junk.sdf").write_text("junk")
    causes = {
        "in=absént out=a": f"NOT_FOUND: {folder}/absént.sdf does not exist",
        "in=junk out=a": "BAD_DATA",
        "in=in out=a calibration=nowhere": f"{folder}/nowhere.sdf",
        "in=in out=/a": "FORBIDDEN",
        "in=in out=a/": "names a folder",
        "in=in out=": "out must name a file",
        "in=in IN=junk": "IN is given twice",
        "scan spectra": "'scan spectra' is not of the form name=value",
    }
    outcome = run_perl(
        TASK
        + r"""report(map({ $task->obeyw('DATAREDUCTION', $_) } @given, "in=\xff"),
            $task->obeyw('DANCE'));""",
        *causes,
        cwd=folder,
        DRENGINE_ADDRESS=address,
    )
    assert outcome.values == [ERROR] * (len(causes) + 2)
    expected = [*causes.values(), "is not UTF-8", "UNKNOWN_ACTION"]
    for line, cause in zip(outcome.printed.splitlines(), expected, strict=True):
        assert cause in line


def test_the_same_call_runs_again_even_in_a_fork(daemon, folder):
    outcome = run_perl(
        TASK
        + """sub reduce { srand 1; unlink 'a.sdf'; $task->obeyw('DATAREDUCTION', 'in=in out=a');
                          -e 'a.sdf' ? 1 : 0 }
        my $first = reduce();
        my $pid = fork or exit !reduce();
        waitpid $pid, 0;
        report($first, $?, reduce());""",
        cwd=folder,
        DRENGINE_ADDRESS=daemon.zmq_address,
    )
    assert outcome.values == [1, 0, 1]


def test_an_absent_daemon_is_a_bad_engine():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        outcome = run_perl(
            """my ($soap, $zmq) = map { DREngine::Task->new('FTS2DR', $_) } @given;
            report($soap->contact, $soap->contactw, [$soap->get('state')],
                   $soap->obeyw('DATAREDUCTION', 'in=a'), $soap->resume, $zmq->obeyw('PING'));""",
            f"http://any:secret@127.0.0.1:{port}",
            f"tcp://127.0.0.1:{port}",
            DRENGINE_RECONNECT_S=0,
        )
    assert outcome.values == [0, 0, [BADENG], BADENG, BADENG, BADENG]
    assert f"no daemon answers at tcp://127.0.0.1:{port}" in outcome.printed
    assert "secret" not in outcome.printed


async def test_an_overrun_job_is_cancelled(gate, local_service, folder):  # noqa: F811
    outcome = await asyncio.to_thread(
        run_perl,
        TASK
        + """DREngine::Control->timeout(1);
        report($task->obeyw('DATAREDUCTION', 'in=in out=a'), $task->resume);""",
        cwd=folder,
        DRENGINE_ADDRESS=local_service.zmq_address,
    )
    assert outcome.values == [BADENG, BADENG]
    assert "did not finish in 1 s" in outcome.printed
    with Client(local_service.zmq_address) as client:
        assert [job["state"] for job in await asyncio.to_thread(client.jobs)] == ["cancelled"]


async def test_a_job_is_collected_from_a_daemon_that_returns(gate, local_service, folder):  # noqa: F811
    async def until_made(name):
        while not (folder / name).exists() and not pipeline.done():
            await asyncio.sleep(0.01)

    write_parts(observation(), folder, "a")
    host, engine = resolve_host("127.0.0.1"), local_service.engine
    async with serve_bridge(engine, Endpoint(host, 0)) as address:
        program = """after_next_submit { mkdir 'submitted' };
            my $resume = DREngine::Task->can('resume');
            no warnings 'redefine';
            *DREngine::Task::resume = sub { mkdir 'lost'; goto $resume };
            report(reduce_frame(DREngine::Task->new, plain_frame({}, 'a'), {}));"""
        pipeline = asyncio.create_task(
            asyncio.to_thread(run_perl, program, cwd=folder, DRENGINE_ADDRESS=address)
        )
        await until_made("submitted")
    await until_made("lost")
    async with serve_bridge(engine, Endpoint(host, int(address.rpartition(":")[2]))):
        gate.set()
        outcome = await pipeline
    assert outcome.values == [OK]
    assert "trying once more" in outcome.printed
    assert is_true_to(observation(), folder / "a_spectra.sdf")
    with Client(local_service.zmq_address) as client:
        assert len(await asyncio.to_thread(client.jobs)) == 1


async def test_an_abort_is_not_taken_for_a_lost_daemon(gate, local_service, folder):  # noqa: F811
    outcome = await asyncio.to_thread(
        run_perl,
        TASK
        + r"""$SIG{INT} = sub { die "aborted\n" };
        $SIG{ALRM} = sub { kill INT => $$ };
        after_next_submit { Time::HiRes::alarm(0.2) };
        eval { $task->obeyw('DATAREDUCTION', 'in=in out=a') };
        report($@);""",
        cwd=folder,
        DRENGINE_ADDRESS=local_service.soap_address,
    )
    gate.set()
    assert outcome.values == ["aborted\n"]


def test_credentials_and_a_daemon_that_freezes(tmp_path, monkeypatch):
    keygen(tmp_path)
    keygen(tmp_path, "stranger")
    for name, value in {
        "TOKEN_FILE": tmp_path / "token",
        "CURVE_KEY": tmp_path / "server.key_secret",
        "CURVE_CLIENTS": tmp_path / "client.key",
        "PREWARM": "[]",
    }.items():
        monkeypatch.setenv(f"DRENGINE_{name}", str(value))
    with spawn_daemon(tmp_path) as guarded:
        outcome = run_perl(
            """my $pid = shift @given;
            my @tasks = map { DREngine::Task->new('FTS2DR', $_) } @given;
            sub ping { [map { $_->obeyw('PING') } @tasks] }
            my @statuses = ping();
            @ENV{qw(DRENGINE_TOKEN DRENGINE_SERVER_KEY DRENGINE_CLIENT_KEY)} =
                qw(wrong server.key stranger.key_secret);
            push @statuses, ping();
            @ENV{qw(DRENGINE_TOKEN DRENGINE_TOKEN_FILE DRENGINE_CLIENT_KEY)} =
                ('', 'token', 'client.key_secret');
            push @statuses, ping();
            DREngine::Control->timeout(1);
            kill STOP => $pid;
            push @statuses, $tasks[0]->obeyw('PING');
            kill CONT => $pid;
            report(@statuses);""",
            guarded.process.pid,
            guarded.soap_address,
            guarded.zmq_address,
            cwd=tmp_path,
        )
    assert outcome.values == [[ERROR, ERROR], [ERROR, ERROR], [OK, OK], BADENG]
    for cause in "needs its token", "check DRENGINE_SERVER_KEY", "not admit DRENGINE_CLIENT_KEY":
        assert cause in outcome.printed


def test_every_file_has_sound_pod():
    files = [path for path in ADD_ON.rglob("*") if path.is_file() and path.parent != ADD_ON]
    checked = subprocess.run(["podchecker", *files], capture_output=True, text=True)
    assert (checked.stdout + checked.stderr).count("pod syntax OK") == len(files) > 0
    assert "WARNING" not in checked.stdout + checked.stderr


def test_the_engines_warnings_are_warnings(address, folder):
    [part, _] = write_parts(observation(), folder, "one", "two")
    outcome = run_perl(
        TASK
        + """my @warned;
        no warnings 'redefine';
        *DREngine::Task::print_warning = sub { push @warned, @_ };
        $task->obeyw("DATAREDUCTION", "in=$given[0] out=out phase_low=5");
        report(@warned);""",
        str(part),
        cwd=folder,
        DRENGINE_ADDRESS=address,
    )
    assert ["phase_low" in text for text in outcome.values] == [True]


def test_https_on_core_perl_checks_the_certificate(tmp_path, monkeypatch):
    keygen(tmp_path)
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.pem"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    for name, file in {
        "TOKEN_FILE": "token",
        "TLS_CERTIFICATE": "tls.pem",
        "TLS_KEY": "tls.key",
    }.items():
        monkeypatch.setenv(f"DRENGINE_{name}", str(tmp_path / file))
    monkeypatch.setenv("DRENGINE_PREWARM", "[]")
    write_parts(observation(), tmp_path, name := "a <&> é")
    with spawn_daemon(tmp_path) as guarded:
        for hiding in "-MStarlinksPerl=core", "-MStarlinksPerl":
            outcome = run_perl(
                """my $task = DREngine::Task->new('FTS2DR', shift @given);
                my @statuses = $task->obeyw('PING');
                $ENV{DRENGINE_CA_FILE} = 'tls.pem';
                push @statuses, $task->obeyw('PING');
                $ENV{DRENGINE_TOKEN_FILE} = 'token';
                report(@statuses, $task->obeyw(DATAREDUCTION => {in => $given[0], out => 'b'}));""",
                guarded.soap_address,
                name,
                cwd=tmp_path,
                PERL5OPT=hiding,
            )
            assert outcome.values == [ERROR, ERROR, OK], outcome.printed
            assert "certificate" in outcome.printed
            assert "needs its token" in outcome.printed
