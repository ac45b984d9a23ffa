package DREngine::Status;

=head1 NAME

DREngine::Status - ORAC-DR's status values, for use with or without ORAC-DR

=cut

use strict;
use warnings;
use Exporter 'import';

use constant {ORAC__OK => 0, ORAC__ERROR => -1, ORAC__BADENG => 2};

our @EXPORT_OK = qw(ORAC__OK ORAC__ERROR ORAC__BADENG);

1;
