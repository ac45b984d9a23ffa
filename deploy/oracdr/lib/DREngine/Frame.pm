package DREngine::Frame;

=head1 NAME

DREngine::Frame - reduces an ORAC-DR frame, one job to each subarray

=head1 DESCRIPTION

C<reduce_frame($task, $Frm, \%settings)> returns a status. The settings are
those of L<DREngine::RecipeParameters>. The frame's files become the spectra
only if every job succeeds.

=cut

use strict;
use warnings;
use Exporter 'import';
use File::Basename 'basename';

use DREngine::Failure qw(fail failure_of);
use DREngine::Print qw(print_error print_message);
use DREngine::RecipeParameters 'job_parameters';
use DREngine::Status qw(ORAC__BADENG ORAC__ERROR ORAC__OK);

our @EXPORT_OK = qw(reduce_frame);

use constant SUFFIX => '_spectra';

sub reduce_frame {
    my ($task, $frame, $settings) = @_;
    my @jobs;
    if (my $failure = failure_of { @jobs = _jobs($frame, $settings) }) {
        print_error('drengine: ' . $failure->cause);
        return ORAC__ERROR;
    }
    my ($status, %daemon_parameters) = $task->get('parameters');
    ($status, %daemon_parameters) = $task->get('parameters')
        if $status == ORAC__BADENG && $task->contactw;
    return $status if $status != ORAC__OK;

    # Nil means the configured default, so what other clients have set cannot reach these spectra.
    my %defaults = map { $_ => undef } keys %daemon_parameters;
    for my $job (@jobs) {
        print_message("drengine: reducing @{$job->{in}} to $job->{out}");
        my $job_status = $task->obeyw('DATAREDUCTION', {%defaults, %$job});
        $job_status = $task->resume if $job_status == ORAC__BADENG;
        return $job_status          if $job_status == ORAC__BADENG;
        $status ||= $job_status;
    }
    return $status if $status != ORAC__OK;
    $frame->files(map { $_->{out} } @jobs);
    $frame->readhdr if $frame->isa('ORAC::BaseNDF');    # It has one subheader to each file.
    return ORAC__OK;
}

sub _jobs {
    my ($frame, $settings) = @_;
    my (@jobs, %open_job, %first_input_of);
    for my $number (1 .. $frame->nfiles) {
        my $file     = $frame->file($number);
        my $header   = sub { _header($frame, $number, shift) };
        my $subarray = lc(basename($file) =~ /^(s[48][a-d])\d/ ? $1 : $header->('SUBARRAY'));
        if (_is_calibration($header)) {
            print_message("drengine: leaving out $file, which is a dark or a flat field");
            delete $open_job{$subarray};    # The files on each side of it are not consecutive.
            next;
        }
        if (!$open_job{$subarray}) {
            my $out = $frame->inout(SUFFIX, $number);
            fail(BAD_DATA => "$first_input_of{$out} and $file would both be reduced to $out")
                if $first_input_of{$out};
            $first_input_of{$out} = $file;
            my %parameters = job_parameters($settings, $header->('FILTER'), $subarray);
            push @jobs, $open_job{$subarray} = {%parameters, in => [], out => $out};
        }
        push @{$open_job{$subarray}{in}}, $file;
    }
    return @jobs ? @jobs : fail(BAD_DATA => 'the frame has no science files');
}

# Not hdrval, which adds empty subheaders to a frame that has none.
sub _header {
    my ($frame, $number, $keyword) = @_;
    my $header = $frame->hdr;
    my $own    = exists $header->{SUBHEADERS} && $header->{SUBHEADERS}[$number - 1];
    return ($own ? $own->{$keyword} : undef) // $header->{$keyword} // '';
}

sub _is_calibration {
    my ($header) = @_;
    my ($sequence, $observation) = map { lc $header->($_) } qw(SEQ_TYPE OBS_TYPE);
    return $header->('SHUTTER') =~ /\A0(?:\.0*)?\z/
        || ($sequence && $observation && $sequence ne $observation);
}

1;
