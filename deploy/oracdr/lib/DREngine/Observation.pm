package DREngine::Observation;

=head1 NAME

DREngine::Observation - the files of an observation, as they arrive frame by frame

=head1 DESCRIPTION

C<< DREngine::Observation->from_frame($task, $Frm) >> asks the daemon what the
frame's files are, and adds them to those of earlier frames. It returns a
status, and each observation that has new files.

A file is a hash of C<path>, C<kind>, C<last>, and C<stem>, which is its name
less folder and extension.

=cut

use strict;
use warnings;
use File::Basename 'basename';
use List::Util qw(all any uniq);

use DREngine::Status 'ORAC__OK';

my %observations;

sub from_frame {
    my ($class, $task, $frame) = @_;
    my @names = map { $frame->file($_) } 1 .. $frame->nfiles;
    my ($status, $result) = $task->ask(CLASSIFY => {in => \@names});
    return $status if $status != ORAC__OK;
    my (@touched, %is_touched);
    for my $file (@{$result->{files}}) {
        $file->{stem} = basename(shift @names) =~ s/\.sdf\z//r;
        my $subarray = $file->{subarray} || lc(($file->{stem} =~ /^(s[48][a-d])\d/)[0] // '');
        # Without a name for the observation, only the frame says which files belong together.
        my $key = $file->{observation} ? join ' ', $file->{observation}, substr $subarray, 0, 2 : '';
        if (!$is_touched{$key}++) {
            delete $observations{''} if !$key;
            push @touched, $observations{$key} //= bless {files => {}}, $class;
            $touched[-1]{changed} = [];
        }
        $observations{$key}->_add($subarray, $file);
    }
    return ORAC__OK, @touched;
}

sub _add {
    my ($self, $subarray, $file) = @_;
    my @files = (grep({ $_->{path} ne $file->{path} } $self->files($subarray)), $file);
    @files = sort { $a->{stem} cmp $b->{stem} } @files if all { $_->{stem} =~ /_\d{4}\z/ } @files;
    $self->{files}{$subarray} = \@files;
    $self->{changed} = [uniq @{$self->{changed}}, $subarray];
    return;
}

sub subarrays { sort keys %{$_[0]{files}} }
sub changed   { @{$_[0]{changed}} }
sub files     { @{$_[0]{files}{$_[1]} // []} }

sub paths {
    my ($self, @subarrays) = @_;
    return map { $_->{path} } map { $self->files($_) } @subarrays;
}

sub has_ended {
    my ($self, @subarrays) = @_;
    return all { any { $_->{last} } $self->files($_) } @subarrays;
}

# The name of the subarray's files, less their subscan numbers.
sub stem {
    my ($self, $subarray) = @_;
    return ($self->files($subarray))[0]{stem} =~ s/_\d{4}\z//r;
}

1;
