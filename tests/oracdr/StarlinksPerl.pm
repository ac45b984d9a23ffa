package StarlinksPerl;

# Hides the transport modules that Starlink's own Perl lacks. With 'core', hides all but core Perl.

use strict;
use warnings;
use Module::CoreList;

sub import {
    my (undef, $only_core) = @_;
    unshift @INC, sub {
        my $module = $_[1] =~ s/\.pm\z//r =~ s{/}{::}gr;
        my $is_foreign = $only_core && $_[1] =~ /\.pm\z/ && $module !~ /^(?:DREngine|Harness)/
            && !exists $Module::CoreList::version{$]}{$module};
        die "Can't locate $_[1] in \@INC\n"
            if $is_foreign || $module =~ /^(?:SOAP::Lite|ZMQ::FFI|Data::MessagePack)/;
        return;
    };
    return;
}

1;
