package DREngine::Task::SOAP;

=head1 NAME

DREngine::Task::SOAP - a L<DREngine::Task> over SOAP::Lite

=head1 DESCRIPTION

For C<http://> and C<https://> addresses. It honours C<DRENGINE_TOKEN>,
C<DRENGINE_TOKEN_FILE> and C<DRENGINE_CA_FILE>.

=cut

use strict;
use warnings;
use parent 'DREngine::Task';
use JSON::PP ();

use DREngine::Credentials 'read_token';
use DREngine::Failure 'fail';

use constant {
    TRANSPORT    => 'soap',
    NAMESPACE    => 'http://www.uleth.ca/',
    SERVICE_PATH => '/services/SOAP2FTS',
};

my $JSON = JSON::PP->new->ascii;

sub exchange {
    my ($self, $address, $request, $patience_s) = @_;
    my $service = _service($address, $patience_s);
    my @values  = ($request->{name}, $JSON->encode($request->{args}), $request->{id} // ());
    # Typed, because SOAP::Lite would guess from what the text looks like.
    my @strings = map { SOAP::Data->type(string => $_) } @values;
    my $reply   = _interruptibly(sub { $service->call($request->{type}, @strings) });
    _fail_in_transport($address, $service->transport) unless ref $reply;
    fail($reply->faultcode =~ s/.*[.:]//r, $reply->faultstring) if $reply->fault;
    my $answer = eval { $JSON->decode($reply->result) };
    return ref $answer eq 'HASH' ? $answer : fail(LOST => "$address did not answer as drengine");
}

# LWP would report the exception from a signal handler, such as an abort, as a lost connection.
sub _interruptibly {
    my ($call) = @_;
    my $interruption;
    my @signals = grep { ref $SIG{$_} eq 'CODE' } qw(HUP INT TERM);
    local @SIG{@signals} = map {
        my $handler = $_;
        sub { eval { $handler->(@_); 1 } or die $interruption = $@ }
    } @SIG{@signals};
    my $reply = $call->();
    die $interruption if $interruption;
    return $reply;
}

sub _service {
    my ($address, $patience_s) = @_;
    eval { require SOAP::Lite } or fail(NOT_FOUND => 'SOAP needs the Perl module SOAP::Lite');
    my ($server, $path) = $address =~ m{\A(https?://[^/\s]+)(/\S+)?/?\z}
        or fail(BAD_PARAMETER => "'$address' is not http://HOST:PORT");
    my $service = SOAP::Lite->new(uri => NAMESPACE, on_fault => sub { ref $_[1] ? $_[1] : 0 });
    eval { $service->proxy($server . ($path // SERVICE_PATH), timeout => $patience_s) }
        or fail(NOT_FOUND => "SOAP::Lite cannot reach $server: $@");
    my ($agent, $token) = ($service->transport->proxy, read_token());
    $agent->default_header(Authorization => "Bearer $token") if $token;
    $agent->ssl_opts(SSL_ca_file => $ENV{DRENGINE_CA_FILE}) if $ENV{DRENGINE_CA_FILE};
    return $service;
}

sub _fail_in_transport {
    my ($address, $transport) = @_;
    my $status = $transport->status // 'no reply';
    $address =~ s{//[^/]*@}{//};    # It may hold the token.
    fail(FORBIDDEN => "$address needs its token, in DRENGINE_TOKEN or DRENGINE_TOKEN_FILE")
        if $status =~ /^401/;
    fail(FORBIDDEN => "$address: $status") if $status =~ /^403|certificate|SSL_ca_file/;
    fail(BAD_REQUEST => "$address: $status") if $status =~ /^(?:4|501)/;
    fail(LOST => "no answer from $address: $status");
}

1;
