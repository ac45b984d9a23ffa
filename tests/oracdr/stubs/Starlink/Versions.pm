package Starlink::Versions;

use Exporter 'import';
our @EXPORT_OK   = qw(starversion);
our %EXPORT_TAGS = (Funcs => \@EXPORT_OK);

sub starversion      { return }
sub _get_git_version { return {STRING => 'stub', COMMIT => 'stub', COMMITDATE => 'stub'} }

1;
