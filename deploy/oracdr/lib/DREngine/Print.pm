package DREngine::Print;

=head1 NAME

DREngine::Print - lines for the operator, through ORAC::Print if it is loaded

=cut

use strict;
use warnings;
use Exporter 'import';

our @EXPORT_OK = qw(print_message print_warning print_error);

sub print_message { _print('orac_print', \*STDOUT, @_) }
sub print_warning { _print('orac_warn',  \*STDERR, @_) }
sub print_error   { _print('orac_err',   \*STDERR, @_) }

sub _print {
    my ($orac_function, $plain_handle, $text) = @_;
    my $orac = ORAC::Print->can($orac_function);
    $orac ? $orac->("$text\n") : print {$plain_handle} "$text\n";
    return;
}

1;
