package Astro::FITS::HdrTrans;

use Exporter 'import';
our $VERSION   = 1;
our @EXPORT_OK = qw(translate_from_FITS);

sub translate_from_FITS { return }

1;
