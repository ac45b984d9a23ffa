"""The daemon that the add-on starts for itself."""

import signal

import pytest

import drengine
from tests.oracdr.perl import BADENG, OK, has_ended, is_true_to, observation, run_perl, write_parts


@pytest.mark.long
def test_it_survives_a_death_and_ends_with_the_pipeline(tmp_path):
    raw, reduced, calibration, elsewhere, scratch = folders = [
        tmp_path / name for name in ("raw é", "reduced", "cal", "elsewhere", "scratch")
    ]
    for folder in folders:
        folder.mkdir()
    first, second = observation(seed=0), observation(seed=1)
    for simulation, folder, name in (first, raw, "a"), (second, elsewhere, "b"):
        write_parts(simulation, folder, name)
        (reduced / f"{name}.sdf").symlink_to(folder / f"{name}.sdf")
    drengine.write(drengine.reduce(first.dataset), calibration / "zpd.sdf")
    outcome = run_perl(
        """my $task = DREngine::Task::SOAP->new('FTS2DR');
        my @seen = ($task->contact, $task->set(dsSize => 200));
        push @seen, DREngine::Task::ZMQ->new->obeyw('DATAREDUCTION', 'in=b out=b_out');
        my $first_pid = $task->pid;
        after_next_submit { kill KILL => $first_pid };
        push @seen, $task->obeyw('DATAREDUCTION', "in=a out=a_out zpd_map=$given[0]");
        unlink 'a.sdf';
        push @seen, $task->resume, scalar $task->get('dsSize');
        my $child = fork or exit;
        waitpid $child, 0;
        report([@seen, $task->contact], $first_pid, $task->pid);
        exit 7;""",
        calibration / "zpd",
        cwd=reduced,
        ORAC_DATA_IN=raw,
        ORAC_DATA_OUT=reduced,
        ORAC_DATA_CAL=calibration,
        TMPDIR=scratch,
    )
    seen, first_pid, last_pid = outcome.values
    assert seen == [0, OK, OK, BADENG, OK, "200", 1], outcome.printed
    assert outcome.printed.count("restarting to read") == 1
    assert first_pid != last_pid
    assert has_ended(last_pid)
    assert outcome.exit_status == 7
    assert is_true_to(first, reduced / "a_out.sdf")
    assert is_true_to(second, reduced / "b_out.sdf")
    left = sorted(path.name for path in (*reduced.iterdir(), *scratch.iterdir()))
    assert left == ["a_out.sdf", "b.sdf", "b_out.sdf", "drengine.log"]


@pytest.mark.long
def test_a_killed_pipeline_leaves_no_daemon(tmp_path):
    write_parts(observation(), tmp_path, "a")
    outcome = run_perl(
        """my ($task, $frame) = (DREngine::Task->new, plain_frame({}, 'a'));
        report(reduce_frame($task, $frame, {}), $task->pid);
        kill KILL => $$;""",
        cwd=tmp_path,
        TMPDIR=tmp_path,
    )
    status, pid = outcome.values
    assert (status, outcome.exit_status) == (OK, -signal.SIGKILL)
    assert is_true_to(observation(), tmp_path / "a_spectra.sdf")
    assert has_ended(pid)


def test_a_daemon_that_cannot_start_says_why(tmp_path):
    outcome = run_perl(
        "report(DREngine::Task->new('FTS2DR', '/no/drengine')->obeyw('PING'))", cwd=tmp_path
    )
    assert outcome.values == [BADENG]
    assert "cannot run /no/drengine: No such file" in outcome.printed
