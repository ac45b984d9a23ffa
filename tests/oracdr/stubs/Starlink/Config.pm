package Starlink::Config;

use Exporter 'import';
our @EXPORT_OK = our @EXPORT = qw(%StarConfig);
our %StarConfig = (Star => '/no/starlink');

1;
