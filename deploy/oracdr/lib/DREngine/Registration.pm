package DREngine::Registration;

=head1 NAME

DREngine::Registration - makes C<$Mon{FTS2DR}> known to a running ORAC-DR

=head1 DESCRIPTION

C<register(\%Mon)> may be called for every frame. ORAC-DR's table of engines
is private, so it wraps the function through which the launcher reads it.

=cut

use strict;
use warnings;

use ORAC::Msg::EngineLaunch;
use ORAC::Msg::MessysLaunch;

use DREngine::Control;
use DREngine::Task;

use constant {ENGINE => 'FTS2DR', MESSAGE_SYSTEM => 'DRENGINE'};

my $is_described;

sub register {
    my ($engines) = @_;
    _describe() unless $is_described++;
    # ORAC-DR's own launch gives undef for an absent engine, and a call on that ends the night.
    $engines->{+ENGINE} = DREngine::Task->new(ENGINE) unless exists $engines->{+ENGINE};
    return;
}

sub _describe {
    my $systems = ORAC::Msg::MessysLaunch->new;
    $systems->messys(MESSAGE_SYSTEM, DREngine::Control->new);
    $systems->configure_messys(MESSAGE_SYSTEM);

    my $describe_others = \&ORAC::Msg::EngineLaunch::orac_engine_description;
    no warnings 'redefine';
    *ORAC::Msg::EngineLaunch::orac_engine_description = sub {
        return $describe_others->(@_) unless $_[0] eq ENGINE;
        return (MESSYS => MESSAGE_SYSTEM, CLASS => 'DREngine::Task', PATH => undef);
    };
    return;
}

1;
