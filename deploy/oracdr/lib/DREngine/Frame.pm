package DREngine::Frame;

=head1 NAME

DREngine::Frame - reduces an ORAC-DR frame's science files, one job to each subarray

=head1 DESCRIPTION

C<reduce_frame($task, $Frm, \%settings)> returns a status. The settings are
those of L<DREngine::RecipeParameters>. The frame's files become the spectra
only if every job succeeds. Until an observation has ended, its spectra are of
the whole sweeps so far.

=cut

use strict;
use warnings;
use Exporter 'import';

use DREngine::Failure qw(fail failure_of);
use DREngine::Observation;
use DREngine::Print qw(print_error print_message);
use DREngine::RecipeParameters 'job_parameters';
use DREngine::Status qw(ORAC__BADENG ORAC__ERROR ORAC__OK);

our @EXPORT_OK = qw(reduce_frame adopt_products);

use constant SUFFIX => '_spectra';

# The name of the first output of each run of science files, by the run's first file.
my %output_of;

sub reduce_frame {
    my ($task, $frame, $settings) = @_;
    my ($status, @observations) = DREngine::Observation->from_frame($task, $frame);
    return $status if $status != ORAC__OK;
    my @jobs;
    if (my $failure = failure_of { @jobs = _jobs($frame, $settings, @observations) }) {
        print_error('drengine: ' . $failure->cause);
        return ORAC__ERROR;
    }
    my @outputs;
    for my $job (@jobs) {
        print_message("drengine: reducing to $job->{out}");
        my ($job_status, $written) = $task->reduce($job);
        return $job_status if $job_status == ORAC__BADENG;
        $status ||= $job_status;
        push @outputs, $job->{out} if $written;
    }
    adopt_products($frame, @outputs) if $status == ORAC__OK;
    return $status;
}

# ORAC-DR adds its own keywords to each file that a frame or group takes on.
sub adopt_products {
    my ($holder, @files) = @_;
    return unless @files;
    $holder->files(@files);
    $holder->readhdr if $holder->isa('ORAC::BaseNDF');    # It has one subheader to each file.
    return;
}

sub _jobs {
    my ($frame, $settings, @observations) = @_;
    my %number_of = map { $frame->file($_) =~ s{.*/|\.sdf\z}{}gr => $_ } 1 .. $frame->nfiles;
    my (@jobs, %first_input_of, $is_in_order);
    for my $observation (@observations) {
        for my $subarray ($observation->changed) {
            my @runs      = _runs_of_science($observation->files($subarray));
            my $has_ended = $observation->has_ended($subarray);
            $is_in_order ||= @runs || !$has_ended;
            for my $run (@runs) {
                next unless grep { $number_of{$_->{stem}} } @{$run->{files}}, $run->{after} // ();
                my ($path, $stem) = @{$run->{files}[0]}{qw(path stem)};
                $output_of{$path} = $frame->inout(SUFFIX, $number_of{$stem}) if $number_of{$stem};
                my $out = $output_of{$path} // $stem . SUFFIX;
                fail(BAD_DATA => "$first_input_of{$out} and $stem would both be reduced to $out")
                    if $first_input_of{$out};
                $first_input_of{$out} = $stem;
                my %job = job_parameters($settings, $frame->hdr->{FILTER} // '', $subarray);
                $job{live} = 'true' unless $has_ended || $run->{after};
                push @jobs, {%job, in => [map { $_->{path} } @{$run->{files}}], out => $out};
            }
        }
    }
    return $is_in_order ? @jobs : fail(BAD_DATA => 'the observation has no science files');
}

# The files on each side of a dark or a flat field are not consecutive.
sub _runs_of_science {
    my @runs;
    for my $file (@_) {
        if ($file->{kind} !~ /^(?:science|unreadable)$/) {    # The job says why it is unreadable.
            $runs[-1]{after} //= $file if @runs;
        }
        else {
            push @runs, {files => []} if !@runs || $runs[-1]{after};
            push @{$runs[-1]{files}}, $file;
        }
    }
    return @runs;
}

1;
