package DREngine::RecipeParameters;

=head1 NAME

DREngine::RecipeParameters - translates ORAC-DR's recipe parameters for a job

=head1 DESCRIPTION

C<job_parameters(\%settings, $filter, $subarray)> reads FTS_STAGE_CENTER,
FTS_WN_LBOUND, FTS_WN_UBOUND and each DRENGINE_I<NAME>, and returns the
daemon's parameters.

=cut

use strict;
use warnings;
use Exporter 'import';
use Scalar::Util 'looks_like_number';

use DREngine::Failure 'fail';

our @EXPORT_OK = qw(job_parameters);

our %FILTER_BANDS_PER_CM = (850 => [11.220, 12.395], 450 => [21.629, 23.105]);
my %FILTER_OF_ARRAY = (s8 => 850, s4 => 450);

sub job_parameters {
    my ($settings, $filter, $subarray) = @_;
    my %parameters = map { /^DRENGINE_(\w+)$/ ? (lc $1 => $settings->{$_}) : () } keys %$settings;
    exists $parameters{$_} and fail(BAD_PARAMETER => "DRENGINE_\U$_\E is not a recipe parameter")
        for qw(in out);
    my ($centre_mm, @bounds_per_cm) =
        map { _number($settings, $_) } qw(FTS_STAGE_CENTER FTS_WN_LBOUND FTS_WN_UBOUND);
    my %standard;
    $standard{stage_centre} = $centre_mm if defined $centre_mm;
    if (grep { defined } @bounds_per_cm) {
        $filter = $filter =~ /^(850|450)/ ? $1 : $FILTER_OF_ARRAY{substr $subarray, 0, 2};
        $standard{band} = _band(@bounds_per_cm, $filter);
    }
    for my $name (grep { exists $parameters{$_} } keys %standard) {
        fail(BAD_PARAMETER => "DRENGINE_\U$name\E and the FTS_ parameters both set $name");
    }
    return %parameters, %standard;
}

sub _number {
    my ($settings, $name) = @_;
    my $value = $settings->{$name};
    return $value if !defined $value || !ref $value && looks_like_number($value);
    $value = join ',', @$value if ref $value;
    fail(BAD_PARAMETER => "$name must be one number, not '$value'");
}

sub _band {
    my ($low, $high, $filter) = @_;
    my $edges = $filter && $FILTER_BANDS_PER_CM{$filter};
    if (!$edges) {
        return [$low, $high] if defined $low && defined $high;
        fail(BAD_PARAMETER => 'give both FTS_WN_LBOUND and FTS_WN_UBOUND: the filter is unknown');
    }
    $low  //= $edges->[0];
    $high //= $edges->[1];
    # The other filter's bounds, or fractions of Nyquist, would fit the phase to noise.
    return [$low, $high] if $low < $high && $low < $edges->[1] && $high > $edges->[0];
    fail(BAD_PARAMETER => "FTS_WN_LBOUND to FTS_WN_UBOUND is $low to $high cm-1, which holds "
            . "none of the $filter um filter's band, $edges->[0] to $edges->[1] cm-1");
}

1;
