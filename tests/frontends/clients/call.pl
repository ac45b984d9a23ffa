# Usage: perl call.pl ADDRESS OPERATION [ARGUMENT]...   Prints the result or the fault.
use strict;
use warnings;
use SOAP::Lite;

my ($address, $operation, @arguments) = @ARGV;
my $reply = SOAP::Lite->uri('http://www.uleth.ca/')->proxy($address)->call($operation, @arguments);
binmode STDOUT, ':encoding(UTF-8)';
print $reply->fault ? join(' ', $reply->faultcode, $reply->faultstring) : $reply->result // '';
