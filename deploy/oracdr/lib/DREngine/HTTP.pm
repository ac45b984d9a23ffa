package DREngine::HTTP;

=head1 NAME

DREngine::HTTP - one POST, with core Perl alone

=head1 DESCRIPTION

C<post($url, \%headers, $body, $patience_s)> returns the status, its reason
and the body. The status is 599 if there was no answer. HTTPS goes through
IO::Socket::SSL if that is installed, and else through the C<openssl> program.
Either way the server's certificate is checked, against C<DRENGINE_CA_FILE> if
that is set.

=cut

use strict;
use warnings;
use Exporter 'import';
use File::Temp;
use HTTP::Tiny;
use IO::Select;
use POSIX ();

our @EXPORT_OK = qw(post);

sub post {
    my ($url, $headers, $body, $patience_s) = @_;
    return _through_openssl(@_) if $url =~ /^https/ && !HTTP::Tiny->can_ssl;
    my $agent = HTTP::Tiny->new(
        timeout      => $patience_s,
        max_redirect => 0,
        keep_alive   => 0,
        verify_SSL   => 1,
        SSL_options  => {$ENV{DRENGINE_CA_FILE} ? (SSL_ca_file => $ENV{DRENGINE_CA_FILE}) : ()},
        map { $_ => undef } qw(proxy http_proxy https_proxy),
    );
    my $reply = _interruptibly(sub { $agent->post($url, {headers => $headers, content => $body}) });
    my $reason = $reply->{status} == 599 ? $reply->{content} =~ s/\s+\z//r : $reply->{reason};
    return $reply->{status}, $reason, $reply->{content} // '';
}

# HTTP::Tiny would report the exception from a signal handler, such as an abort, as no answer.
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

sub _through_openssl {
    my ($url, $headers, $body, $patience_s) = @_;
    my ($server, $path) = $url =~ m{\Ahttps://([^/]+)(.*)};
    my $host = $server =~ s/:\d+\z//r =~ tr/[]//dr;
    my @command = (
        qw(openssl s_client -quiet -verify_quiet -verify_return_error),
        -connect => $server =~ /:\d+\z/ ? $server : "$server:443",
        $host =~ /:|\A[\d.]+\z/ ? '-verify_ip' : '-verify_hostname', $host,
        $ENV{DRENGINE_CA_FILE} ? (-CAfile => $ENV{DRENGINE_CA_FILE}) : (),
    );
    my %all = (%$headers, Host => $server, 'Content-Length' => length $body);
    my ($request, $complaints) = map { File::Temp->new } 1 .. 2;
    $_->unlink_on_destroy(0), unlink $_->filename for $request, $complaints;
    syswrite $request, join '', "POST $path HTTP/1.0\r\n", map("$_: $all{$_}\r\n", keys %all), "\r\n$body";
    sysseek $request, 0, 0;

    pipe my $reader, my $writer or return 599, "cannot make a pipe: $!", '';
    my $pid = fork // return 599, "cannot start openssl: $!", '';
    if (!$pid) {
        POSIX::dup2(fileno(($request, $writer, $complaints)[$_]), $_) for 0 .. 2;
        { no warnings 'exec'; exec @command }
        syswrite $complaints, "checking a certificate needs openssl or IO::Socket::SSL: $!";
        POSIX::_exit(127);
    }
    close $writer;
    my $reply = '';
    1 while IO::Select->new($reader)->can_read($patience_s) && sysread $reader, $reply, 65536, length $reply;
    local $?;
    kill KILL => $pid;
    waitpid $pid, 0;
    my @answer = $reply =~ m{\AHTTP/\S+ (\d{3}) *(.*?)\r\n(?:.*?\r\n)??\r\n(.*)}s;
    return @answer if @answer;
    sysseek $complaints, 0, 0;
    sysread $complaints, my $complaint, 400;
    return 599, ($complaint =~ s/\s+/ /gr || 'it was silent'), '';
}

1;
