package DREngine::Task::ZMQ;

=head1 NAME

DREngine::Task::ZMQ - a L<DREngine::Task> over ZMQ::FFI and Data::MessagePack

=head1 DESCRIPTION

For C<tcp://> addresses. It uses CURVE when C<DRENGINE_SERVER_KEY> and
C<DRENGINE_CLIENT_KEY> name the certificates.

=cut

use strict;
use warnings;
use parent 'DREngine::Task';

use DREngine::Credentials 'read_key';
use DREngine::Failure 'fail';

use constant {
    TRANSPORT               => 'zmq',
    CONNECT_S               => 3,
    SLICE_MS                => 100,
    DROPS_THAT_MEAN_REFUSAL => 3,    # A daemon that dies in a handshake drops it only once.
};

# libzmq's own numbers, so that this file loads where ZMQ::FFI is missing and can say so.
use constant {PAIR => 0, DEALER => 5, RCVTIMEO => 27, IPV6 => 42};
use constant {CURVE_PUBLICKEY => 48, CURVE_SECRETKEY => 49, CURVE_SERVERKEY => 50};
use constant {DISCONNECTED => 512, HANDSHAKEN => 4096, MISMATCHED => 8192, NOT_ADMITTED => 16384};

sub exchange {
    my ($self, $address, $request, $patience_s) = @_;
    eval { require ZMQ::FFI; require Data::MessagePack }
        or fail(NOT_FOUND => 'ZeroMQ needs the Perl modules ZMQ::FFI and Data::MessagePack');
    # A context to each request: no late reply can be taken for the next, and forks are safe.
    my $context = ZMQ::FFI->new;
    my ($socket, $monitor) = _connect($context, $address);
    _await_handshake($monitor, $address);

    my $packer = Data::MessagePack->new->utf8(1);
    $socket->send($packer->pack({v => 1, %$request}));
    my $frame = _receive($socket, $monitor, $address, $patience_s);
    my $reply = eval { $packer->unpack($frame) };
    fail(LOST => "$address did not answer as drengine")
        unless ref $reply eq 'HASH' && $reply->{status};
    return $reply->{status} eq 'OK' ? $reply : fail(@$reply{qw(status error)});
}

sub _connect {
    my ($context, $address) = @_;
    my ($socket,  $monitor) = map { $context->socket($_) } DEALER, PAIR;
    # ZeroMQ hides whether anyone is at the other end; only a socket's monitor tells.
    $socket->monitor('inproc://events', DISCONNECTED | HANDSHAKEN | MISMATCHED | NOT_ADMITTED);
    $monitor->connect('inproc://events');
    for ($socket, $monitor) {
        $_->set(RCVTIMEO, 'int', SLICE_MS);
        $_->die_on_error(0);
    }
    $socket->set(IPV6, 'int', 1) if $address =~ /\[/;
    _set_keys($socket) if $ENV{DRENGINE_SERVER_KEY} || $ENV{DRENGINE_CLIENT_KEY};
    $socket->connect($address);
    fail(BAD_PARAMETER => "'$address' is not tcp://HOST:PORT") if $socket->has_error;
    return $socket, $monitor;
}

sub _set_keys {
    my ($socket) = @_;
    fail(FORBIDDEN => 'CURVE needs both DRENGINE_SERVER_KEY and DRENGINE_CLIENT_KEY')
        unless $ENV{DRENGINE_SERVER_KEY} && $ENV{DRENGINE_CLIENT_KEY};
    for (
        [CURVE_SERVERKEY, DRENGINE_SERVER_KEY => 'public'],
        [CURVE_PUBLICKEY, DRENGINE_CLIENT_KEY => 'public'],
        [CURVE_SECRETKEY, DRENGINE_CLIENT_KEY => 'secret'],
        )
    {
        my ($option, $variable, $kind) = @$_;
        $socket->set($option, 'binary', read_key($variable, $kind) . "\0");
        fail(FORBIDDEN => "$variable: ZeroMQ refuses the $kind key") if $socket->has_error;
    }
    return;
}

sub _await_handshake {
    my ($monitor, $address) = @_;
    my $drops = 0;
    for (1 .. CONNECT_S * 1000 / SLICE_MS) {
        my ($frame) = $monitor->recv_multipart or next;
        my $event = unpack 'S', $frame // next;
        return if $event == HANDSHAKEN;
        fail(FORBIDDEN => "$address does not admit DRENGINE_CLIENT_KEY") if $event == NOT_ADMITTED;
        fail(FORBIDDEN => "$address refused the handshake: check DRENGINE_SERVER_KEY")
            if $event == MISMATCHED || ++$drops >= DROPS_THAT_MEAN_REFUSAL;
    }
    fail(LOST => "no daemon answers at $address");
}

sub _receive {
    my ($socket, $monitor, $address, $patience_s) = @_;
    for (1 .. $patience_s * 1000 / SLICE_MS) {
        my $has_gone = $monitor->has_pollin;    # Asked first: a daemon may reply and exit at once.
        my $frame    = $socket->recv;
        return $frame if defined $frame;
        fail(LOST => "the daemon at $address went away") if $has_gone;
    }
    fail(LOST => "no answer from $address in $patience_s s");
}

1;
