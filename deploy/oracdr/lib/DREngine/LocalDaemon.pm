package DREngine::LocalDaemon;

=head1 NAME

DREngine::LocalDaemon - a C<drengine serve> that belongs to this process

=head1 DESCRIPTION

It listens on free loopback ports. Each restart uses the same journal, so it
finishes the jobs and keeps the parameters of the daemon that died.

=cut

use strict;
use warnings;
use Cwd qw(getcwd realpath);
use File::Basename 'dirname';
use File::Spec;
use File::Temp;
use IO::Select;
use List::Util qw(any first uniq);
use POSIX ();
use Time::HiRes qw(sleep time);

use DREngine::Failure 'fail';
use DREngine::Print qw(print_message print_warning);

use constant {
    READY_TIMEOUT_S => 600,    # A first start compiles every kernel.
    DRAIN_S         => 60,
    EXIT_GRACE_S    => 10,
    LOG_NAME        => 'drengine.log',
};

my $CHECKOUT = realpath(dirname(__FILE__) . '/../../../..') // '';

sub new {
    my ($class, $program) = @_;
    return bless {program => $program, owner_pid => $$, linked_roots => []}, $class;
}

sub pid { $_[0]{pid} }

# The daemon's address on 'soap' or 'zmq', once it is ready.
sub address {
    my ($self, $transport) = @_;
    $self->_start unless $self->is_running;
    return $self->{addresses}{$transport};
}

sub is_running {
    my ($self) = @_;
    return 0 unless $self->{pid};
    return 1 unless $self->is_owned;    # A forked child cannot tell, and must not start another.
    local $?;
    return 1 if waitpid($self->{pid}, POSIX::WNOHANG) == 0;
    $self->_release;
    return 0;
}

sub is_owned { $_[0]{owner_pid} == $$ }

# ORAC-DR's flag files can name raw data outside ORAC_DATA_IN, which it then links to.
sub admit {
    my ($self, @linked_files) = @_;
    my @roots   = $self->is_running ? @{$self->{roots}} : $self->_roots;
    my @outside = grep {
        my $folder = $_;
        !any { index("$folder/", s{/?\z}{/}r) == 0 } @roots
    } uniq map { dirname realpath $_ } @linked_files;
    return unless @outside;
    push @{$self->{linked_roots}}, @outside;
    return unless $self->is_running;
    print_warning("drengine: restarting to read @outside; DRENGINE_DATA_ROOTS would avoid that");
    $self->stop('TERM');
    return;
}

# Sends the signal, if there is one, and returns when the daemon has gone.
sub stop {
    my ($self, $signal) = @_;
    return unless $self->is_owned && $self->is_running;
    kill $signal, $self->{pid} if $signal;
    my $deadline = time + DRAIN_S + EXIT_GRACE_S;
    while ($self->is_running) {
        kill KILL => $self->{pid} if time > $deadline;
        sleep 0.02;
    }
    return;
}

sub _start {
    my ($self) = @_;
    $self->{state} //= File::Temp->newdir('drengine-oracdr-XXXXXX', TMPDIR => 1);
    $self->{roots} = [$self->_roots];
    my @command = (
        $self->{program} || _find_program(),
        qw(serve --host=127.0.0.1 --http-port=0 --zmq-port=0 --remote-exit),
        '--drain-seconds=' . DRAIN_S,
        "--state-dir=$self->{state}",
        map { "--data-root=$_" } @{$self->{roots}},
    );
    my $log_path = File::Spec->catfile($self->{roots}[0], LOG_NAME);
    open my $log, '>>', $log_path or fail(IO_ERROR => "cannot write $log_path: $!");
    open my $nothing, '<', File::Spec->devnull or fail(IO_ERROR => "cannot open null: $!");
    print_message("drengine: starting a daemon, which logs to $log_path");

    local $ENV{DRENGINE_ZMQ_HOST} = '127.0.0.1';
    my ($announcement, $stdout) = _pipe();
    $self->{pid} = _spawn($nothing, $stdout, $log, @command);
    close $stdout;
    $self->_guard($log);

    my ($soap, $zmq) = _first_line($announcement) =~ /^drengine ready: (\S+) (\S+)/;
    if (!$zmq) {
        $self->stop('KILL');
        fail(LOST => "the daemon did not start: " . _last_line($log_path) . " (see $log_path)");
    }
    $self->{addresses} = {soap => $soap, zmq => $zmq};
    return;
}

sub _roots {
    my ($self) = @_;
    my @folders = (
        $ENV{ORAC_DATA_OUT} && -d $ENV{ORAC_DATA_OUT} ? $ENV{ORAC_DATA_OUT} : getcwd(),
        @ENV{qw(ORAC_DATA_IN ORAC_DATA_CAL)},
        # At the JCMT, ORAC_DATA_IN holds only flag files, and the data lie beside its parent.
        (realpath($ENV{ORAC_DATA_IN} || '.') // '') =~ m{\A(.+)/ok(?:/eng)?/\d{8}\z},
        split(/:/, $ENV{DRENGINE_DATA_ROOTS} // ''),
        @{$self->{linked_roots}},
    );
    return uniq map { realpath $_ } grep { length && -d } @folders;
}

sub _find_program {
    return $ENV{DRENGINE_PROGRAM} if $ENV{DRENGINE_PROGRAM};
    my $program = first { -f && -x } map { "$_/drengine" } File::Spec->path, "$CHECKOUT/.venv/bin";
    return $program
        // fail(NOT_FOUND => 'drengine is not on PATH; set DRENGINE_PROGRAM or DRENGINE_ADDRESS');
}

# END blocks do not run when the pipeline is killed, but its pipes close however it ends.
sub _guard {
    my ($self, $log) = @_;
    (my $stdin, $self->{lifeline}) = _pipe();
    local $ENV{PERL5OPT} = '';
    $self->{guard_pid} =
        _spawn($stdin, $log, $log, $^X, '-e', '<STDIN>; kill TERM => shift', $self->{pid});
    return;
}

sub _release {
    my ($self) = @_;
    if (my $guard_pid = delete $self->{guard_pid}) {
        kill KILL => $guard_pid;
        waitpid $guard_pid, 0;
    }
    delete @$self{qw(pid lifeline addresses)};
    return;
}

sub _pipe {
    pipe my $reader, my $writer or fail(IO_ERROR => "cannot make a pipe: $!");
    return $reader, $writer;
}

sub _spawn {
    my ($stdin, $stdout, $stderr, @command) = @_;
    my $pid = fork // fail(IO_ERROR => "cannot start $command[0]: $!");
    return $pid if $pid;
    POSIX::setsid();    # Ctrl-C is the pipeline's, which then stops the daemon in good order.
    # By number, because ORAC-DR may have tied the standard handles to its windows.
    POSIX::dup2(fileno $stdin,  0);
    POSIX::dup2(fileno $stdout, 1);
    POSIX::dup2(fileno $stderr, 2);
    { no warnings 'exec'; exec {$command[0]} @command }
    syswrite $stderr, "cannot run $command[0]: $!\n";
    POSIX::_exit(127);
}

sub _first_line {
    my ($pipe) = @_;
    my ($line, $deadline) = ('', time + READY_TIMEOUT_S);
    while ($line !~ /\n/ && time < $deadline) {
        next unless IO::Select->new($pipe)->can_read(1);
        last unless sysread $pipe, $line, 1024, length $line;
    }
    return $line;
}

sub _last_line {
    my ($path) = @_;
    open my $log, '<', $path or return "cannot read its log: $!";
    local $/ = "\n";
    my $last = 'it said nothing';
    while (my $line = <$log>) { $last = $line if $line =~ /\S/ }
    chomp $last;
    return $last;
}

1;
