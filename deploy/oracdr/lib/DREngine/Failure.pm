package DREngine::Failure;

=head1 NAME

DREngine::Failure - why a request failed

=head1 DESCRIPTION

C<fail($status, $cause)> throws one. The status is the daemon's, or C<LOST>
for a daemon that is absent or silent, or C<TIMEOUT> for a job that overran.
C<failure_of { ... }> returns the block's failure, if it has one. Any other
exception, such as the operator's abort, passes through.

=cut

use strict;
use warnings;
use Exporter 'import';
use Scalar::Util 'blessed';
use overload '""' => sub { "$_[0]{status}: $_[0]{cause}" }, fallback => 1;

our @EXPORT_OK = qw(fail failure_of);

sub fail {
    my ($status, $cause) = @_;
    die bless {status => $status, cause => $cause}, __PACKAGE__;
}

sub failure_of(&) {
    my ($block) = @_;
    return undef if eval { $block->(); 1 };
    return $@ if blessed $@ && $@->isa(__PACKAGE__);
    die $@;
}

sub status { $_[0]{status} }
sub cause  { $_[0]{cause} }

1;
