# Usage: perl call.pl ADDRESS OPERATION [ARGUMENT]...   Prints the result or the fault.
# An argument @FILE is that file's bytes.
use strict;
use warnings;
use SOAP::Lite;

my ($address, $operation, @arguments) = @ARGV;
$address =~ s{//}{//any:$ENV{TOKEN}@} if $ENV{TOKEN};
for (@arguments) {
    next unless /^@(.*)/;
    open my $file, '<:raw', $1 or die "$1: $!";
    $_ = SOAP::Data->type(base64 => do { local $/; <$file> });
}
my $reply = SOAP::Lite->uri('http://www.uleth.ca/')->proxy($address)->call($operation, @arguments);
binmode STDOUT, ':encoding(UTF-8)';
print $reply->fault ? join(' ', $reply->faultcode, $reply->faultstring) : $reply->result // '';
