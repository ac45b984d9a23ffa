package DREngine::Arguments;

=head1 NAME

DREngine::Arguments - turns obeyw's arguments into the daemon's

=head1 DESCRIPTION

C<parse_arguments> takes strings of C<name=value> and hash references, and
returns one hash with lower-case names and absolute paths.

In a string, a value runs up to the next C< name=>, so it may hold spaces and
quotes as it stands. It may also be put in single or double quotes, inside
which that quote is doubled.

=cut

use strict;
use warnings;
use Cwd 'realpath';
use Exporter 'import';
use File::Basename 'dirname';
use File::Spec;
use Scalar::Util 'looks_like_number';

use DREngine::Failure 'fail';
use DREngine::Text 'as_bytes';

our @EXPORT_OK = qw(parse_arguments link_target);

my @PATH_NAMES = qw(
    out calibration zpd_map filter_profile transmission background flux_calibration picture spectrum
);
my @NUMBERS_OR_PATHS = qw(heater_efficiency calibrator_flux);
my $VALUE_END = qr/(?=\s+\w+=|\s*\z)/a;

sub parse_arguments {
    my @pairs = map { ref eq 'HASH' ? %$_ : _pairs($_ // '') } @{as_bytes([@_])};
    my %arguments;
    while (my ($name, $value) = splice @pairs, 0, 2) {
        fail(BAD_PARAMETER => "$name is given twice") if exists $arguments{lc $name};
        $arguments{lc $name} = $value;
    }
    $arguments{in} = [map { _absolute(in => $_) } _inputs($arguments{in})]
        if defined $arguments{in};
    $arguments{$_} = _absolute($_ => $arguments{$_})
        for grep { defined $arguments{$_} } @PATH_NAMES,
        grep { !looks_like_number($arguments{$_} // 0) } @NUMBERS_OR_PATHS;
    return \%arguments;
}

# The file behind an input that is a symbolic link, or else undef.
sub link_target {
    my ($input) = @_;
    my ($file) = grep { -e } "$input.sdf", $input;
    return $file && -l $file ? _without_turns(File::Spec->rel2abs(readlink $file, dirname $file)) : undef;
}

sub _pairs {
    my ($text) = @_;
    my @pairs;
    while ($text =~ /\G\s*(\w+)=/agc) {
        push @pairs, $1;
        if ($text =~ /\G(["'])((?:(?!\1).|\1\1)*)\1$VALUE_END/sgc) {
            my ($quote, $value) = ($1, $2);
            push @pairs, $value =~ s/$quote$quote/$quote/gr;
        }
        else {
            push @pairs, $text =~ /\G(.*?)$VALUE_END/sgc ? $1 : '';
        }
    }
    my $rest = substr $text, pos($text) // 0;
    fail(BAD_PARAMETER => "'$rest' is not of the form name=value") if $rest =~ /\S/a;
    return @pairs;
}

sub _inputs {
    my ($given) = @_;
    return @$given if ref $given eq 'ARRAY';
    return $given  if $given !~ /,/ || -e $given || -e "$given.sdf";
    return split /\s*,\s*/a, $given, -1;
}

sub _absolute {
    my ($name, $path) = @_;
    fail(BAD_PARAMETER => "$name must name a file") if ref $path || !length $path;
    # rel2abs drops a last slash, and the folder's name would then be taken for a file's.
    return _without_turns(File::Spec->rel2abs($path)) . ($path =~ m{/\.?\z} ? '/' : '');
}

# The daemon refuses a path that passes outside its roots, as the .. in ORAC_DATA_CAL does.
sub _without_turns {
    my ($path) = @_;
    my ($turning, $rest) = $path =~ m{\A(.*/\.\.)(/.*)\z}s or return $path;
    return -d $turning ? (realpath($turning) =~ s{/\z}{}r) . $rest : $path;
}

1;
