package Harness;

# What the tests' Perl programs share.

use strict;
use warnings;
use Exporter 'import';
use JSON::PP;

use DREngine::Frame 'reduce_frame';
use DREngine::Task::SOAP;
use DREngine::Task::ZMQ;

our @EXPORT = qw(given_values report after_next_submit plain_frame reduce_frame);

sub given_values { @{DREngine::Text::as_bytes(decode_json($ARGV[0]))} }

sub report {
    local $| = 1;
    print "\nREPORT ", JSON::PP->new->encode([@_]), "\n";
}

# Runs the action once, at the moment that the daemon has accepted a job.
my $pending;
sub after_next_submit(&) { $pending = shift }

for my $class (qw(DREngine::Task::SOAP DREngine::Task::ZMQ)) {
    my $exchange = $class->can('exchange');
    no strict 'refs';
    no warnings 'redefine';
    *{"${class}::exchange"} = sub {
        my $reply = $exchange->(@_);
        if ($pending && $_[2]{name} eq 'SUBMIT') {
            $pending->();
            undef $pending;
        }
        return $reply;
    };
}

sub plain_frame {
    my ($header, @files) = @_;
    return bless {header => $header, files => \@files}, 'PlainFrame';
}

package PlainFrame;

sub hdr    { $_[0]{header} }
sub nfiles { scalar @{$_[0]{files}} }
sub file   { $_[0]{files}[$_[1] - 1] }
sub inout  { $_[0]->file($_[2]) . $_[1] }
sub files  { my $self = shift; $self->{files} = [@_] if @_; @{$self->{files}} }

1;
