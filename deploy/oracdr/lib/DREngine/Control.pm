package DREngine::Control;

=head1 NAME

DREngine::Control - the message system object that ORAC-DR configures

=head1 DESCRIPTION

A singleton. C<timeout([$seconds])> is the longest that a job may take.

=cut

use strict;
use warnings;

use DREngine::Status 'ORAC__OK';

my $control = bless {timeout_s => 6000}, __PACKAGE__;

sub new            { $control }
sub init           { ORAC__OK }
sub require_uniqid { 0 }

sub timeout {
    shift;
    $control->{timeout_s} = shift if @_;
    return $control->{timeout_s};
}

1;
