package DREngine::Night;

=head1 NAME

DREngine::Night - what the recipes for a night make of each frame

=head1 DESCRIPTION

C<reduce_for_night(%given)> returns a status. It is given C<task>, C<frame>,
C<group>, a L<DREngine::Calibration> as C<calibration>, the C<settings> of
L<DREngine::RecipeParameters>, and a C<purpose>: C<zpd>, C<calibrator>,
C<science>, or C<spectra> for science with no cube.

=cut

use strict;
use warnings;
use Exporter 'import';
use List::Util 'uniq';

use DREngine::Failure qw(fail failure_of);
use DREngine::Frame 'adopt_products';
use DREngine::Observation;
use DREngine::Print qw(print_error print_message print_warning);
use DREngine::RecipeParameters 'job_parameters';
use DREngine::Status qw(ORAC__BADENG ORAC__ERROR ORAC__OK);

our @EXPORT_OK = qw(reduce_for_night);

my @FOR_A_CALIBRATOR = qw(zpd_map filter_profile);
my @FOR_SCIENCE      = (@FOR_A_CALIBRATOR, 'flux_calibration');
my @FOR_THE_SKY      = qw(projection pixel_arcsec beam_arcsec calibrator_flux);

# The observations that have ended, by the name of their group.
my %members_of;

sub reduce_for_night {
    my $self = bless {@_, status => ORAC__OK, products => []}, __PACKAGE__;
    my ($status, @observations) = DREngine::Observation->from_frame(@$self{qw(task frame)});
    return $status if $status != ORAC__OK;
    my $failure = failure_of { $self->_reduce($_) for @observations };
    return ORAC__BADENG if $failure && $failure->status eq 'LOST';
    print_error('drengine: ' . $failure->cause) if $failure;
    return ORAC__ERROR if $failure || $self->{status} != ORAC__OK;
    _hand_over($self->{frame}, $self->{product}, @{$self->{products}});
    return ORAC__OK;
}

sub _reduce {
    my ($self, $observation) = @_;
    my @subarrays = $observation->subarrays;
    if ($observation->has_ended(@subarrays) && !grep { $_->{kind} !~ /dark|flat/ } map { $observation->files($_) } @subarrays) {
        return print_warning('drengine: the observation ended before any science was recorded');
    }
    return $self->_zpd_maps($observation) if $self->{purpose} eq 'zpd';
    my $flux_jy = $self->_calibrator_flux;
    $self->_spectra($observation, defined $flux_jy ? \@FOR_A_CALIBRATOR : \@FOR_SCIENCE);
    return if $self->{status} != ORAC__OK || !$observation->has_ended($observation->subarrays);
    return $self->_gain($observation, $flux_jy) if defined $flux_jy;
    return $self->_cube($observation) if $self->{purpose} eq 'science';
    return;
}

sub _zpd_maps {
    my ($self, $observation) = @_;
    $self->{product} = 'zpd';
    for my $subarray ($observation->changed) {
        if (!$observation->has_ended($subarray)) {
            print_message("drengine: the ZPD map of $subarray waits for the last file");
            next;
        }
        my $out = $observation->stem($subarray) . '_zpd';
        $self->_run([$observation], [$subarray], [], $out, product => 'zpd_map') or next;
        $self->{calibration}->file_zpd_map($out, $subarray);
        push @{$self->{products}}, $out;
    }
    return;
}

sub _spectra {
    my ($self, $observation, $calibrations) = @_;
    $self->{product} = 'spec';
    for my $subarray ($observation->changed) {
        my $stem = $observation->stem($subarray);
        my %own  = map { $_ => undef } @FOR_THE_SKY;
        $own{live} = 'true' unless $observation->has_ended($subarray);
        my $job = $self->_run([$observation], [$subarray], $calibrations, "${stem}_spec", %own) or next;
        $self->{lacks_positions} ||= !$job->{sizes}{ports};
        $self->_preview("${stem}_spec", $stem);
        push @{$self->{products}}, "${stem}_spec";
    }
    return;
}

sub _gain {
    my ($self, $observation, $flux_jy) = @_;
    my @subarrays = $observation->subarrays;
    my $out       = $observation->stem($subarrays[0]) =~ s/\As([48])[a-d](.*)/s$2_${1}50/r . '_gain';
    my %own       = (product => 'flux_calibration', calibrator_flux => $flux_jy);
    $own{$_} = undef for qw(projection flux_calibration);
    $self->_run([$observation], \@subarrays, \@FOR_A_CALIBRATOR, $out, %own) or return;
    $self->{calibration}->file_gain($out, @subarrays);
    return;
}

sub _cube {
    my ($self, $observation) = @_;
    my $group   = $self->{group};
    my $members = $members_of{$group->name} //= {stem => $group->file =~ s/\.sdf\z//r};
    my @all     = uniq @{$members->{observations} // []}, $observation;
    my $out     = "$members->{stem}_reduced";
    my $how     = $self->{settings}{DRENGINE_PROJECTION} // 'beam';
    return if $how eq 'none';
    return print_warning('drengine: there is no cube, as the files give no positions on the sky')
        if $self->{lacks_positions};
    $self->_run(\@all, [uniq map { $_->subarrays } @all], \@FOR_SCIENCE, $out, projection => $how)
        or return;
    $members->{observations} = \@all;
    $self->_preview($out, $members->{stem});
    $group->allow_header_sync(1);
    _hand_over($group, reduced => $out);
    return;
}

# A standard is a calibrator if its flux is known. The calibrator recipe insists on that.
sub _calibrator_flux {
    my ($self) = @_;
    my $stated      = $self->{settings}{DRENGINE_CALIBRATOR_FLUX};
    my $is_required = $self->{purpose} eq 'calibrator';
    my $is_standard = ($self->{frame}->hdr->{STANDARD} // '') =~ /\A(?:T|1)\z/;
    my $flux_jy     = $stated // $self->{calibration}->calibrator_flux;
    return $flux_jy if defined $flux_jy && ($is_required || $is_standard || !defined $stated);
    my $advice = 'give DRENGINE_CALIBRATOR_FLUX, or a table fts_flux_OBJECT.csv';
    fail(BAD_PARAMETER => "the calibrator's flux is unknown: $advice") if $is_required;
    print_warning("drengine: this standard gives no flux calibration: $advice") if $is_standard;
    return undef;
}

# The job, if it wrote its output. Recipe parameters overrule the calibrations that are found.
sub _run {
    my ($self, $observations, $subarrays, $calibrations, $out, %own) = @_;
    my %given = job_parameters($self->{settings}, $self->{frame}->hdr->{FILTER} // '', $subarrays->[0]);
    my %job   = (
        archive_headers => 'true',
        flat_field      => 'best',
        scale           => 'density',
        $self->{calibration}->parameters([grep { !exists $given{$_} } @$calibrations], @$subarrays),
        %given,
        calibrator_flux => undef,
        $own{product} && $own{product} eq 'zpd_map' ? map { $_ => undef } @FOR_THE_SKY, 'flux_calibration' : (),
        %own,
    );
    $job{$_} = undef for grep { lc($job{$_} // '') eq 'none' } @FOR_SCIENCE;
    $job{flat_field} = undef if $own{product} && $own{product} eq 'zpd_map' && !$given{flat_field};
    print_message("drengine: $out, with " . join ', ', map { "$_=" . ($job{$_} // 'none') } @$calibrations)
        if @$calibrations;
    my @paths = map { $_->paths(@$subarrays) } @$observations;
    my ($status, $written) = $self->{task}->reduce({%job, in => \@paths, out => $out});
    $self->_note($status);
    return $written;
}

sub _preview {
    my ($self, $product, $stem) = @_;
    my %files = (in => $product, spectrum => "${stem}_rsp", picture => "${stem}_preview.png");
    my ($status) = $self->{task}->ask(PREVIEW => \%files);
    $self->_note($status);
    return;
}

sub _note {
    my ($self, $status) = @_;
    fail(LOST => 'the daemon is lost') if $status == ORAC__BADENG;
    $self->{status} ||= $status;
    return;
}

sub _hand_over {
    my ($holder, $product, @files) = @_;
    $holder->product($product) if @files;
    adopt_products($holder, @files);
    return;
}

1;
