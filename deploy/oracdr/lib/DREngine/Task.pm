package DREngine::Task;

=head1 NAME

DREngine::Task - an ORAC-DR algorithm engine that is a drengine daemon

=head1 SYNOPSIS

  my $task = DREngine::Task->new('FTS2DR');
  $status = $task->obeyw('SETPARAMETERS', '');
  $status = $task->obeyw('DATAREDUCTION', "in=$in out=$out");

=head1 DESCRIPTION

All that L<DREngine::Task::SOAP> and L<DREngine::Task::ZMQ> share. A status is
ORAC__OK, ORAC__BADENG if the daemon is absent or silent or the job overran
the timeout of L<DREngine::Control>, and otherwise ORAC__ERROR. The daemon's
messages and the cause of any failure are printed.

=head1 METHODS

=over 4

=item new($name, [$where])

C<$where> is a daemon's address, or the path of the C<drengine> program. It
defaults to C<DRENGINE_ADDRESS>. Without an address, a local daemon is started
at first use, again if it dies, and told to EXIT when this process ends.
Called on this class, it picks the transport to suit.

=item obeyw($action, @arguments)

Runs the action to its end and returns a status. The arguments are those of
L<DREngine::Arguments>. EXIT is sent only to a local daemon.

=item resume()

After ORAC__BADENG from DATAREDUCTION, starts the local daemon again or waits
C<DRENGINE_RECONNECT_S> (30) seconds for another, and collects the same job.
Returns its status. A job that overran is not resumed.

=item reduce(\%arguments)

Runs DATAREDUCTION with the daemon's configured parameters for any not given,
and resumes it once. Returns the status, and the job if it wrote an output.

=item ask($action, \%arguments)

For an action that is safe to repeat. If the daemon is lost, it is tried once
more. Returns the status and the result.

=item get($name)

Returns the status and the values, or in scalar context the value alone.

=item set($name, $value)

Changes one of the daemon's parameters, and returns a status.

=item contact(), contactw()

Whether the daemon answers. C<contactw> starts a local one, and keeps trying
another for C<DRENGINE_RECONNECT_S> or the timeout, whichever is shorter.

=item pid()

The local daemon's process id, if there is one.

=back

=head1 TRANSPORTS

A subclass has C<TRANSPORT>, and C<exchange($address, $request, $patience_s)>,
which returns the reply's C<result> and C<messages> in a hash, or throws a
L<DREngine::Failure>.

=cut

use strict;
use warnings;
use List::Util qw(max min);
use Scalar::Util 'looks_like_number';
use Time::HiRes qw(clock_gettime sleep CLOCK_MONOTONIC);

use DREngine::Arguments qw(link_target parse_arguments);
use DREngine::Control;
use DREngine::Failure qw(fail failure_of);
use DREngine::LocalDaemon;
use DREngine::Print qw(print_error print_message print_warning);
use DREngine::Status qw(ORAC__BADENG ORAC__ERROR ORAC__OK);
use DREngine::Text qw(as_bytes as_characters);

use constant {
    POLL_S      => 1,    # Jobs are polled, so silence means a dead daemon and not a long job.
    SILENCE_S   => 30,
    RECONNECT_S => 30,
    RETRY_S     => 0.2,
};

# These outlive any one task, because ORAC-DR deletes a task that reports ORAC__BADENG.
my (%local_tasks, %overrun_requests);

sub new {
    my ($class, $name, $where) = @_;
    my $is_address = $where ? $where =~ m{://} : $ENV{DRENGINE_ADDRESS};
    $where ||= $ENV{DRENGINE_ADDRESS} || '';
    $class = _transport_for($is_address ? $where : undef) if $class eq __PACKAGE__;
    my $self = bless {name => $name // 'FTS2DR'}, $class;
    if ($is_address) {
        $self->{address} = $where;
    }
    else {
        my $first = $local_tasks{$where} //= $self;
        $self->{daemon} = $first->{daemon} // DREngine::LocalDaemon->new($where);
    }
    return $self;
}

sub pid { $_[0]{daemon} && $_[0]{daemon}->pid }

sub obeyw {
    my ($self, $action, @given) = @_;
    $action = uc($action // '');
    delete $self->{unanswered_job};
    return $self->_status_of($action, sub {
        my $arguments = parse_arguments(@given);
        return $self->_exit if $action eq 'EXIT';
        return $self->_run($self->_job($arguments)) if $action eq 'DATAREDUCTION';
        return $self->_wait($arguments) if $action eq 'WAIT' && !exists $arguments->{timeout};
        my $request = $action eq 'SUBMIT' ? $self->_job($arguments) : _obey($action, $arguments);
        $self->_say(@{$self->_ask_until_free($request)->{messages}});
    });
}

sub resume {
    my ($self) = @_;
    my $job = $self->{unanswered_job} or return ORAC__BADENG;
    print_warning("$self->{name}: trying once more to finish the job");
    return ORAC__BADENG unless $self->contactw;
    return $self->_status_of('DATAREDUCTION', sub { $self->_run($job) });
}

sub reduce {
    my ($self, $arguments) = @_;
    my ($status, %known) = $self->get('parameters');
    ($status, %known) = $self->get('parameters') if $status == ORAC__BADENG && $self->contactw;
    return $status if $status != ORAC__OK;
    # Nil means the configured default, so what other clients have set cannot reach this job.
    $status = $self->obeyw(DATAREDUCTION => {(map { $_ => undef } keys %known), %$arguments});
    $status = $self->resume if $status == ORAC__BADENG;
    return $status, $status == ORAC__OK && $self->{finished}{out} ? $self->{finished} : ();
}

sub ask {
    my ($self, $action, $given) = @_;
    my $result;
    my $work = sub {
        my $request = _obey($action, $self->_with_links_followed(parse_arguments($given)));
        $request->{args}{in} = $request->{args}{in}[0] if !ref $given->{in};
        $result = $self->_ask_until_free($request)->{result};
    };
    my $failure = failure_of { $work->() };
    $failure = failure_of { $work->() } if $failure && $failure->status eq 'LOST' && $self->contactw;
    return $self->_status_of($action, sub { die $failure if $failure }), $result;
}

sub get {
    my ($self, $name) = @_;
    my $value;
    my $status = $self->_status_of("get $name", sub {
        ($value) = values %{$self->_ask({type => 'get', name => $name, args => {}})->{result}};
    });
    return $value unless wantarray;
    return $status if $status != ORAC__OK;
    return $status, ref $value eq 'ARRAY' ? @$value : ref $value eq 'HASH' ? %$value : $value;
}

sub set {
    my ($self, $name, $value) = @_;
    return $self->_status_of("set $name", sub {
        my ($checked) = values %{parse_arguments({$name => $value})};
        $self->_ask({type => 'set', name => $name, args => {value => $checked}});
    });
}

sub contact {
    my ($self) = @_;
    return 0 if $self->{daemon} && !$self->{daemon}->is_running;
    return defined(failure_of { $self->_ask(_obey('PING')) }) ? 0 : 1;
}

sub contactw {
    my ($self) = @_;
    my $status = $self->_status_of('contact', sub {
        my $patience_s = $self->{daemon} ? 0 : _reconnect_s();
        $self->_ask_despite(LOST => $patience_s, _obey('PING'));
    });
    return $status == ORAC__OK ? 1 : 0;
}

sub _transport_for {
    my ($address) = @_;
    local $@;
    my $is_zmq =
        $address ? $address !~ /^http/i : eval { require ZMQ::FFI; require Data::MessagePack };
    my $transport = $is_zmq ? 'ZMQ' : 'SOAP';
    require "DREngine/Task/$transport.pm";
    return "DREngine::Task::$transport";
}

sub _status_of {
    my ($self, $activity, $work) = @_;
    my $failure = failure_of { $work->() } or return ORAC__OK;
    print_error("$self->{name}: $activity failed: $failure");
    return $failure->status =~ /^(?:LOST|TIMEOUT)$/ ? ORAC__BADENG : ORAC__ERROR;
}

sub _job {
    my ($self, $arguments) = @_;
    return {%{_obey(SUBMIT => $self->_with_links_followed($arguments))}, id => _unique_id()};
}

sub _with_links_followed {
    my ($self, $arguments) = @_;
    my @linked_files;
    # ORAC-DR removes its links after each frame, and a journalled job may run later than that.
    for my $input (@{$arguments->{in} // []}) {
        push @linked_files, $input = link_target($input) // next;
    }
    $self->{daemon}->admit(@linked_files) if $self->{daemon};
    return $arguments;
}

# Not rand, which forked processes share and any primitive may seed.
sub _unique_id {
    my $bytes;
    open my $random, '<:raw', '/dev/urandom' or fail(IO_ERROR => "cannot open /dev/urandom: $!");
    sysread $random, $bytes, 16 or fail(IO_ERROR => "cannot read /dev/urandom: $!");
    return 'oracdr-' . unpack 'H*', $bytes;
}

sub _run {
    my ($self, $job) = @_;
    delete $self->{unanswered_job};
    my $failure = failure_of {
        $self->_cancel_overrun_jobs;
        $self->_wait({job => $self->_ask_until_free($job)->{result}{job}});
    } or return;
    $self->{unanswered_job} = $job if $failure->status eq 'LOST';
    if ($failure->status eq 'TIMEOUT') {
        $overrun_requests{$self->_daemon_key}{$job->{id}} = 1;
        failure_of { $self->_cancel_overrun_jobs };
    }
    die $failure;
}

sub _wait {
    my ($self, $arguments) = @_;
    my $timeout_s = DREngine::Control->timeout;
    my ($deadline, $said) = (_now_s() + $timeout_s, 0);
    do {
        my $reply = $self->_ask_until_free(_obey(WAIT => {%$arguments, timeout => POLL_S}));
        my ($job, $messages) = @$reply{qw(result messages)};
        $self->_say(@$messages[$said .. $#$messages]);
        $said = @$messages;
        return $self->{finished} = $job if $job->{state} eq 'done';
        fail($job->{status}, $job->{error}) if $job->{status};
    } while (_now_s() < $deadline);
    fail(TIMEOUT => "job $arguments->{job} did not finish in $timeout_s s");
}

# Left to run, such a job would hold up the night, and write a file that nothing expects.
sub _cancel_overrun_jobs {
    my ($self) = @_;
    my $requests = $overrun_requests{$self->_daemon_key};
    for my $id (keys %$requests) {
        my $kick    = {type => 'kick', name => 'DATAREDUCTION', args => {request => $id}};
        my $failure = failure_of { $self->_ask($kick) };
        die $failure if $failure && $failure->status eq 'LOST';
        delete $requests->{$id};
    }
    return;
}

sub _daemon_key { $_[0]{address} // "$_[0]{daemon}" }

sub _exit {
    my ($self) = @_;
    my $daemon = $self->{daemon};
    return $self->_say('the daemon is left running, since this process did not start it')
        unless $daemon && $daemon->is_owned;
    return unless $daemon->is_running;
    my $failure = failure_of { $self->_ask(_obey('EXIT')) };
    $daemon->stop($failure ? 'TERM' : undef);
    return;
}

sub _obey {
    my ($action, $arguments) = @_;
    return {type => 'obey', name => $action, args => $arguments // {}};
}

sub _ask_until_free {
    my ($self, $request) = @_;
    return $self->_ask_despite(BUSY => _reconnect_s(), $request);
}

sub _ask_despite {
    my ($self, $status, $patience_s, $request) = @_;
    my $deadline = _now_s() + min($patience_s, DREngine::Control->timeout);
    my $reply;
    while (my $failure = failure_of { $reply = $self->_ask($request) }) {
        die $failure if $failure->status ne $status || _now_s() >= $deadline;
        sleep RETRY_S;
    }
    return $reply;
}

sub _ask {
    my ($self, $request) = @_;
    my ($daemon, $message) = ($self->{daemon}, as_characters($request));
    my $wait_s = $request->{args}{timeout};
    # Polling must not restart the daemon: the caller is owed the news that it died.
    fail(LOST => 'the daemon has died')
        if $daemon && $daemon->pid && $request->{name} eq 'WAIT' && !$daemon->is_running;
    my $address = $daemon ? $daemon->address($self->TRANSPORT) : $self->{address};
    my $patience_s = max(POLL_S, min(SILENCE_S, DREngine::Control->timeout))
        + (looks_like_number($wait_s) ? $wait_s : 0);
    my $reply;
    my $failure = failure_of { $reply = $self->exchange($address, $message, $patience_s) }
        or return as_bytes($reply);
    # A frozen daemon would otherwise keep the journal from its successor.
    $daemon->stop('KILL') if $daemon && $failure->status eq 'LOST' && $request->{name} ne 'EXIT';
    fail($failure->status, as_bytes($failure->cause));
}

sub _say {
    my ($self, @lines) = @_;
    (/\Awarning: / ? \&print_warning : \&print_message)->("$self->{name}: $_") for @lines;
    return;
}

sub _reconnect_s {
    my $seconds = $ENV{DRENGINE_RECONNECT_S} // RECONNECT_S;
    return $seconds if $seconds =~ /\A\d+(?:\.\d*)?\z/;
    fail(BAD_PARAMETER => "DRENGINE_RECONNECT_S must be a number of seconds, not '$seconds'");
}

sub _now_s { clock_gettime(CLOCK_MONOTONIC) }

END {
    local ($?, $@, $!);
    $_->_exit for grep { $_->{daemon}->is_owned } values %local_tasks;
}

1;
