package DREngine::Text;

=head1 NAME

DREngine::Text - converts between Perl's bytes and the daemon's Unicode

=head1 DESCRIPTION

File names are bytes to Perl, so all text is kept as bytes until it is sent.
Both functions copy whole structures.

=cut

use strict;
use warnings;
use Exporter 'import';
use Scalar::Util 'blessed';

use DREngine::Failure 'fail';

our @EXPORT_OK = qw(as_bytes as_characters);

sub as_bytes {
    return _converted(shift, sub { utf8::encode($_) if utf8::is_utf8($_) });
}

sub as_characters {
    my $decode = sub { utf8::decode($_) or fail(BAD_PARAMETER => "'$_' is not UTF-8 text") };
    return _converted(as_bytes(shift), $decode);
}

sub _converted {
    my ($value, $convert) = @_;
    return undef unless defined $value;
    return [map { _converted($_, $convert) } @$value] if ref $value eq 'ARRAY';
    return {map { _converted($_, $convert) } %$value} if ref $value eq 'HASH';
    return $value ? 1 : 0 if blessed $value && ref($value) =~ /::Boolean$/;
    local $_ = "$value";
    $convert->();
    return $_;
}

1;
