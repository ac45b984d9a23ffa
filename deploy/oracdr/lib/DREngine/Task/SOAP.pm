package DREngine::Task::SOAP;

=head1 NAME

DREngine::Task::SOAP - a L<DREngine::Task> over SOAP, with core Perl alone

=head1 DESCRIPTION

For C<http://> and C<https://> addresses. It honours C<DRENGINE_TOKEN>,
C<DRENGINE_TOKEN_FILE> and C<DRENGINE_CA_FILE>.

=cut

use strict;
use warnings;
use parent 'DREngine::Task';
use JSON::PP ();
use MIME::Base64 'encode_base64';

use DREngine::Credentials 'read_token';
use DREngine::Failure 'fail';
use DREngine::HTTP 'post';

use constant {
    TRANSPORT    => 'soap',
    NAMESPACE    => 'http://www.uleth.ca/',
    ENVELOPE     => 'http://schemas.xmlsoap.org/soap/envelope/',
    SERVICE_PATH => '/services/SOAP2FTS',
};

my $JSON     = JSON::PP->new->ascii;
my %ENTITIES = (amp => '&', lt => '<', gt => '>', quot => '"', apos => "'");

sub exchange {
    my ($self, $address, $request, $patience_s) = @_;
    my ($scheme, $user, $server, $path) = $address =~ m{\A(https?)://(?:([^/\s]*)@)?([^/\s@]+)(/\S+)?/?\z}i
        or fail(BAD_PARAMETER => "'$address' is not http://HOST:PORT");
    my %headers = ('Content-Type' => 'text/xml; charset=utf-8', SOAPAction => '""');
    $headers{Authorization} = 'Basic ' . encode_base64($user =~ s/%(\w\w)/chr hex $1/ger, '') if $user;
    $headers{Authorization} = "Bearer $_" for grep { defined } read_token();
    my $url = lc($scheme) . "://$server" . ($path // SERVICE_PATH);
    my ($status, $reason, $body) = post($url, \%headers, _envelope($request), $patience_s);

    my $code = _text_of(faultcode => $body);
    fail($code =~ s/.*[.:]//r, _text_of(faultstring => $body) // '') if $code && $status == 500;
    _fail_in_transport("$scheme://$server", "$status $reason") if $status != 200;
    my $answer = eval { $JSON->decode(_text_of('\w+(?:Result|Return)', $body)) };
    return ref $answer eq 'HASH' ? $answer : fail(LOST => "$server did not answer as drengine");
}

sub _envelope {
    my ($request) = @_;
    my ($type, $id) = @$request{qw(type id)};
    my @parts = (
        [$type eq 'obey' ? 'action' : 'name', $request->{name}],
        [arguments => $JSON->encode($request->{args})],
        defined $id ? [requestId => $id] : (),
    );
    my $content = join '', map { "<$_->[0]>" . _escaped($_->[1]) . "</$_->[0]>" } @parts;
    return sprintf '<e:Envelope xmlns:e="%s"><e:Body><%s xmlns="%s">%s</%2$s></e:Body></e:Envelope>',
        ENVELOPE, $type, NAMESPACE, $content;
}

sub _escaped { $_[0] =~ s/([^\w .,:"\/{}\[\]-])/'&#' . ord($1) . ';'/ager }

# The daemon's replies have one string in one element, so they need no parser.
sub _text_of {
    my ($element, $xml) = @_;
    my ($text) = $xml =~ m{<(?:[\w.-]+:)?$element(?:\s[^<>]*)?>([^<]*)<} or return undef;
    utf8::decode($text);
    return $text =~ s{&(?:\#x([[:xdigit:]]+)|\#(\d+)|(\w+));}
        {defined $3 ? $ENTITIES{$3} // '' : chr($2 // hex $1)}gerx;
}

sub _fail_in_transport {
    my ($address, $status) = @_;
    fail(FORBIDDEN => "$address needs its token, in DRENGINE_TOKEN or DRENGINE_TOKEN_FILE")
        if $status =~ /^401/;
    fail(FORBIDDEN => "$address: $status") if $status =~ /^403|certificate|SSL_ca_file|CA bundle/;
    fail(BAD_REQUEST => "$address: $status") if $status =~ /^(?:4|501)/;
    fail(LOST => "no answer from $address: $status");
}

1;
