package DREngine::Calibration;

=head1 NAME

DREngine::Calibration - files calibrations in ORAC-DR's indexes, and finds them

=head1 DESCRIPTION

ZPD maps are in ORAC-DR's own C<zeropath> index, and the latest one before an
observation serves it. Flux calibrations are in C<index.fts_gain>, and the
nearest in time serves. The filter profile is the one that ORAC-DR ships.

=cut

use strict;
use warnings;
use Cwd qw(getcwd realpath);
use File::Basename 'dirname';
use List::Util qw(first uniq);

use DREngine::Failure 'fail';
use DREngine::Print 'print_warning';

my $GAIN_RULES = realpath(dirname(__FILE__) . '/../../rules.fts_gain');

sub new {
    my ($class, $calibration, $frame) = @_;
    my $header = $frame->hdr;
    my $time   = $header->{ORACTIME} // $frame->uhdr('ORACTIME');
    return bless {orac => $calibration, time => $time, object => $header->{OBJECT} // ''}, $class;
}

sub file_zpd_map {
    my ($self, $name, $subarray) = @_;
    $self->{orac}->zeropathindex->add($name, $self->_facts($subarray));
    return;
}

sub file_gain {
    my ($self, $name, @subarrays) = @_;
    _gain_index()->add($name, $self->_facts(join '+', @subarrays));
    return;
}

# The daemon's parameters for these subarrays, of those that are named.
sub parameters {
    my ($self, $names, @subarrays) = @_;
    my %parameters;
    for my $name (@$names) {
        my %files = map { $_ => scalar $self->${\"_$name"}($_) } @subarrays;
        my @lacking = grep { !$files{$_} } @subarrays;
        print_warning("drengine: $name is left out, as @lacking has none") if @lacking && @lacking < @subarrays;
        $parameters{$name} = _one_name($name, %files) unless @lacking;
    }
    return %parameters;
}

# A table such as fts_flux_uranus.csv, among the outputs or the calibration files.
sub calibrator_flux {
    my ($self) = @_;
    my $name = 'fts_flux_' . (lc $self->{object} =~ s/[^\w+-]//agr) . '.csv';
    return first { -f } map { "$_/$name" } getcwd(), _shipped();
}

sub _zpd_map {
    my ($self, $subarray) = @_;
    my $orac = $self->{orac};
    if ($orac->zeropathnoupdate) {    # -calib names one file, which stands for its fellows too.
        return $orac->zeropathname =~ s{(?<![^/])s[48][a-d](?=[^/]*\z)}{$subarray}r;
    }
    return $orac->zeropathindex->chooseby_negativedt(ORACTIME => $self->_facts($subarray), 0);
}

sub _flux_calibration {
    my ($self, $subarray) = @_;
    return _gain_index()->choosebydt(ORACTIME => $self->_facts($subarray), 0);
}

sub _filter_profile {
    my ($self, $subarray) = @_;
    return first { -f } map { "$_/sfp_$subarray.sdf" } _shipped();
}

sub _shipped { $ENV{ORAC_DATA_CAL} ? "$ENV{ORAC_DATA_CAL}/fts" : () }

sub _facts { {ORACTIME => $_[0]{time}, SUBARRAY => $_[1]} }

sub _gain_index {
    require ORAC::Index;
    return ORAC::Index->new(getcwd() . '/index.fts_gain', $GAIN_RULES);
}

# A job takes one name for all its subarrays. If theirs have no pattern, links give them one.
sub _one_name {
    my ($parameter, %files) = @_;
    return (values %files)[0] if uniq(values %files) == 1;
    my @patterns = uniq map { $files{$_} =~ s/\Q$_\E(?=[^\/]*\z)/{subarray}/r } keys %files;
    return $patterns[0] if @patterns == 1;
    for my $subarray (keys %files) {
        my $link = "drengine_${parameter}_$subarray.sdf";
        unlink $link if -l $link;
        symlink $files{$subarray} =~ s/(?:\.sdf)?\z/.sdf/r, $link or fail(IO_ERROR => "cannot make $link: $!");
    }
    return "drengine_${parameter}_{subarray}.sdf";
}

1;
