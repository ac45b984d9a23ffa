package DREngine::Credentials;

=head1 NAME

DREngine::Credentials - the token and CURVE keys that the environment names

=cut

use strict;
use warnings;
use Exporter 'import';

use DREngine::Failure 'fail';

our @EXPORT_OK = qw(read_token read_key);

sub read_token {
    return undef unless $ENV{DRENGINE_TOKEN} || $ENV{DRENGINE_TOKEN_FILE};
    my ($token) = ($ENV{DRENGINE_TOKEN} || _read('DRENGINE_TOKEN_FILE')) =~ /\A\s*([!-~]+)\s*\z/;
    return $token // fail(FORBIDDEN => 'the token must be one word of ASCII characters');
}

# The 'public' or 'secret' key, in Z85, of the certificate that the variable names.
sub read_key {
    my ($variable, $kind) = @_;
    my ($key) = _read($variable) =~ /^\s*$kind-key\s*=\s*"([^"\s]{40})"/m;
    return $key // fail(FORBIDDEN => "$variable: $ENV{$variable} holds no $kind CURVE key");
}

sub _read {
    my ($variable) = @_;
    open my $file, '<', $ENV{$variable}
        or fail(FORBIDDEN => "$variable: cannot read $ENV{$variable}: $!");
    local $/;
    return <$file> // '';
}

1;
